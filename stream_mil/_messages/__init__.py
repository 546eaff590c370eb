"""Messages to columns for a fit, and to binned messages."""
