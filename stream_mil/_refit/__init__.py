"""Old scheme and new window in, next scheme out."""
