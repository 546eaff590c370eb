"""A file's bytes and text, and the options that say how to read it."""
