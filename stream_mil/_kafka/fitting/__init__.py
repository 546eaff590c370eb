"""Fits on ranges of a topic: the warm-up, periodic refits and replays."""
