"""JSON bodies that have a JSON Schema."""
