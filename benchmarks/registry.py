"""The worker on Avro and Protobuf, beside itself on plain JSON and beside Quix Streams.

`python -m benchmarks.registry`. Linux only. Records have an id and 10 doubles.
"""

from __future__ import annotations

import argparse
import base64
import contextlib
import io
import json
import subprocess
import tempfile
from collections.abc import Iterator
from functools import cache, cached_property
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import fastavro
from confluent_kafka.schema_registry import Schema, SchemaRegistryClient
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

from benchmarks.harness import Comparison, comparison_table, hardware
from benchmarks.stream.feed import Feed
from benchmarks.stream.runs import QUIX, Contender, _quix_python, worker
from benchmarks.worker import AT_LEAST, cpu_cost, race
from devtools.local_kafka import LocalKafka
from devtools.registry import LocalRegistry

_NAMES = [f"f{number}" for number in range(10)]
_JSON = "plain JSON"


class Avro:
    """Bodies of one schema, through the library alone."""

    name, type, after_id = "Avro", "AVRO", b""

    def __init__(self, text: str) -> None:
        self._schema = fastavro.parse_schema(json.loads(text))

    @staticmethod
    def schema(number: str) -> str:
        fields = [{"name": "id", "type": "int"}, *({"name": n, "type": number} for n in _NAMES)]
        return json.dumps({"type": "record", "name": "Reading", "fields": fields})

    def write(self, record: dict[str, Any]) -> bytes:
        fastavro.schemaless_writer(buffer := io.BytesIO(), self._schema, record)
        return buffer.getvalue()

    def read(self, body: bytes) -> Any:
        return fastavro.schemaless_reader(io.BytesIO(body), self._schema)


class Protobuf:
    name, type, after_id = "Protobuf", "PROTOBUF", b"\0"

    def __init__(self, text: str) -> None:
        file = descriptor_pool.DescriptorPool().AddSerializedFile(base64.b64decode(text))
        self._class = message_factory.GetMessageClass(file.message_types_by_name["Reading"])

    @staticmethod
    def schema(number: str) -> str:
        file = descriptor_pb2.FileDescriptorProto(name="reading.proto", syntax="proto3")
        fields = file.message_type.add(name="Reading").field
        for at, name in enumerate(["id", *_NAMES], 1):
            kind = "TYPE_DOUBLE" if number == "double" and name != "id" else "TYPE_INT32"
            fields.add(name=name, number=at, type=kind, label="LABEL_OPTIONAL")
        return base64.b64encode(file.SerializeToString()).decode()

    def write(self, record: dict[str, Any]) -> bytes:
        return self._class(**record).SerializeToString()

    def read(self, body: bytes) -> Any:
        message = self._class.FromString(body)
        return {name: getattr(message, name) for name in ["id", *_NAMES]}


class RegistryFeed(Feed):
    """The records of a plain feed in another format. Each output is read by the schema it names."""

    def __init__(self, format: Any, url: str, brokers: str, folder: Path, records: int) -> None:
        self.format, self.url = format, url
        self._client = SchemaRegistryClient({"url": url})
        self._writer = format(format.schema("double"))
        super().__init__(brokers, folder, records)

    @cached_property
    def _prefix(self) -> bytes:
        schema = Schema(self.format.schema("double"), self.format.type)
        id = self._client.register_schema(f"{self.topic}-value", schema)
        return b"\0" + id.to_bytes(4) + self.format.after_id

    def message(self, number: int) -> tuple[bytes, bytes]:
        value, key = super().message(number)
        return self._prefix + self._writer.write(json.loads(value)), key

    def _read(self, topic: str) -> Iterator[SimpleNamespace]:
        reader = cache(lambda id: self.format(self._client.get_schema(id).schema_str))
        for message in super()._read(topic):
            value = message.value()
            text = json.dumps(reader(int.from_bytes(value[1:5])).read(value[len(self._prefix) :]))
            yield SimpleNamespace(value=text.encode, key=message.key, headers=message.headers)


def quix() -> Contender:
    python = _quix_python()
    extras = QUIX.replace("==", "[avro,protobuf]==")
    install = "-m", "pip", "install", "--quiet", "--disable-pip-version-check", extras
    subprocess.run([python, *install], check=True)
    program = Path(__file__).with_name("registry_quix.py")
    return lambda feed, name: [
        *(python, program, feed.brokers, feed.topic, name, feed.scheme_file, feed.records),
        *(feed.url, feed.format.name, feed.format.schema("double"), feed.format.schema("int")),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=1_000_000, help="Quix gets a tenth of them")
    parser.add_argument("--brokers", help="a cluster to use, in place of starting one")
    parser.add_argument("--registry", help="a registry to use, in place of starting one")
    options = parser.parse_args()
    with contextlib.ExitStack() as stack:
        enter = stack.enter_context
        brokers = options.brokers or enter(LocalKafka(full_jit=True, heap="1g")).brokers
        url = options.registry or enter(LocalRegistry()).url
        folder, peer = Path(enter(tempfile.TemporaryDirectory())), quix()
        ours = worker(AT_LEAST, "--registry", url)
        entrants = {_JSON: (worker(AT_LEAST), Feed(brokers, folder, options.records))}
        pairs = []
        for format in Avro, Protobuf:
            theirs = f"Quix Streams, {format.name}"
            for name, contender, share in (format.name, ours, 1), (theirs, peer, 10):
                feed = RegistryFeed(format, url, brokers, folder, options.records // share)
                entrants[name] = contender, feed
            pairs += [(format.name, _JSON), (format.name, theirs)]
        for _, feed in entrants.values():
            stack.callback(feed.close)
        cost, runs = race(entrants)
    cpu = {name: cpu_cost(name, runs[name], entrants[name][1]) for name in runs}
    for title, figures in ("Time", cost), ("CPU time", cpu):
        rows = [Comparison(a, figures[a], figures[b], " µs") for a, b in pairs]
        print(f"{title} for each record:\n\n{comparison_table(rows)}\n")
    print(f"{hardware('confluent-kafka', 'fastavro', 'protobuf')} {QUIX}.")


if __name__ == "__main__":
    main()
