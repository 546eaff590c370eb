"""The cluster: its settings, errors, topics and offsets."""
