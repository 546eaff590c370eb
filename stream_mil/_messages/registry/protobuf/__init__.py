"""Protobuf bodies, read and rewritten by the protobuf library."""
