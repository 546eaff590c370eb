"""The worker's three threads."""
