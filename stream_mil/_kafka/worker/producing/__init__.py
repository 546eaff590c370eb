"""Writing a batch, and committing it."""
