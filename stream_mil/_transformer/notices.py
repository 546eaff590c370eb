"""Pickles of format 1 look for `Notices` here."""

from stream_mil._refit.notices import Notices

__all__ = ["Notices"]
