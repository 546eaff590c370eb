"""Avro bodies, read and rewritten where they lie."""
