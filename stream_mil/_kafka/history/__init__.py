"""The schemes topic."""
