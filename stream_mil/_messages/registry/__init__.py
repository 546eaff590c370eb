"""Avro, Protobuf and JSON Schema through a Schema Registry. Only `access` needs no extra."""
