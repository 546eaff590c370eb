"""Records in memory, between a reader and a writer."""
