"""Working out how a text table is written."""
