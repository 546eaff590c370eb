"""river's online API: the warm-up and the window."""
