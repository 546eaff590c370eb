"""Arrays in, cut points out."""
