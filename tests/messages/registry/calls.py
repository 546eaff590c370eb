"""Short ways to make schemas, schemes and codecs, and to call a codec as a worker does."""

import io
import json

import fastavro

from devtools.processes import wait_until
from stream_mil import Scheme
from stream_mil._messages.codec import MessageBatch, TryAgainLater
from stream_mil._messages.formats import message_codec
from stream_mil._messages.registry.access import RegistryAccess
from stream_mil._scheme.feature import Feature
from stream_mil._scheme.groups import GroupedName
from stream_mil._settings import settings_from


def by_tens(*paths, cuts=(10, 20), **settings):
    """Code 1 below 10, 2 below 20, and 3 from there on."""
    bins = {"cuts": list(cuts), "codes": list(range(1, len(cuts) + 2)), "min": 0, "max": 30}
    document = {"format": 1, "features": dict.fromkeys(paths, bins)}
    plain = Scheme.from_json(json.dumps(document))
    return Scheme(features=plain.features, settings=settings_from(settings))


def by_kind(path, more=(), **settings):
    """Group "a" and those in `more` go by tens, "b" has a cut at 100, and "text" passes."""
    features = {
        **{GroupedName(path, kind): by_tens("x").features["x"] for kind in ("a", *more)},
        GroupedName(path, "b"): Feature(cuts=(100.0,), codes=(1, 2), min=0.0, max=200.0),
    }
    unbinned = frozenset({GroupedName(path, "text")})
    return Scheme(
        features=features, settings=settings_from({"by": "kind", **settings}), unbinned=unbinned
    )


def codec_for(url, topic="in", output="out", settings=None):
    return message_codec(RegistryAccess(url, settings), topic, output)


def patiently(call, *arguments):
    def attempt():
        try:
            return [call(*arguments)]
        except TryAgainLater:
            return None

    return wait_until(attempt, "the registry")[0]


def rewrite(codec, scheme, values, headers=None):
    batch = MessageBatch(values, headers=headers and (lambda: headers))
    return patiently(codec.rewriter(scheme).rewrite, batch)


def pick(codec, values, keys=None, label=None, **settings):
    sampled = patiently(codec.sample, MessageBatch(values, keys=keys and (lambda: keys)))
    return sampled.sample.pick(settings_from(settings), label)


def reasons(result):
    return {row: why.reason for row, why in result.bad.items()}


def record(name, /, **fields):
    """An Avro record. A pair is a type and its default."""
    declared = [
        {"name": key, "type": own[0], "default": own[1]}
        if isinstance(own, tuple)
        else {"name": key, "type": own}
        for key, own in fields.items()
    ]
    return {"type": "record", "name": name, "fields": declared}


def avro_body(schema, value):
    buffer = io.BytesIO()
    fastavro.schemaless_writer(buffer, schema, value)
    return buffer.getvalue()


def avro_value(schema, body, reader=None):
    buffer = io.BytesIO(body)
    value = fastavro.schemaless_reader(buffer, schema, reader)
    assert not buffer.read()
    return value


def avro_outputs(fake, result, reader=None):
    return [v and avro_value(json.loads(fake.schema_of(v)), v[5:], reader) for v in result.values]
