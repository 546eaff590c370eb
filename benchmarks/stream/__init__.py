"""The parts of the worker's benchmark."""
