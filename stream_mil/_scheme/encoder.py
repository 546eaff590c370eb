"""Pickles of format 1 look for `Encoder` here."""


class Encoder:
    """Takes in the attributes of a pickled one, which are not needed."""
