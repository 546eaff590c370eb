"""Files as people save them, to records and back."""
