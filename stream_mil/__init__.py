"""A streaming discretizer."""
