"""Which codec reads a topic. This is the only place outside a format's package that names it."""

from __future__ import annotations

from stream_mil._messages.codec import MessageCodec
from stream_mil._messages.json.codec import JsonCodec


def message_codec() -> MessageCodec:
    return JsonCodec()
