"""A schemes topic, written and read in its documented form and without the product's code."""

import json
from pathlib import Path

from devtools.processes import run
from devtools.topics import create_topic, produce, read_topic, unique_name
from stream_mil import Scheme


class History:
    def __init__(self, brokers: str) -> None:
        self.brokers, self.output = brokers, unique_name("binned")
        self.topic = f"{self.output}.schemes"
        self.where = ("--brokers", brokers, "--output", self.output)

    def add(self, *schemes: Scheme, pinned: bool = False) -> "History":
        """Append fits as a worker would, an hour apart."""
        before = self.messages()
        if not before:
            create_topic(self.brokers, name=self.topic)
        next_codes = before[-1]["entry"]["next_codes"] if before else {}
        messages = []
        for offset, scheme in enumerate(schemes, start=len(before)):
            next_codes = next_codes | {
                name: max(*feature.codes, 0, next_codes.get(name, 1) - 1) + 1
                for name, feature in scheme.features.items()
            }
            entry = {
                "kind": "refit" if offset else "fit",
                "follows": offset - 1 if offset else None,
                "pinned": pinned,
                "next_codes": next_codes,
                "at": f"2026-03-01T{offset + 1:02}:00:00+01:00",
            }
            messages.append({**json.loads(scheme.to_json()), "entry": entry})
        produce(self.brokers, self.topic, messages)
        return self

    def messages(self) -> list[dict]:
        return [record.json() for record in read_topic(self.brokers, self.topic)]

    def schemes(self, *args: object, check: bool = True):
        return run("schemes", *args, *self.where, check=check)


def saved(scheme: Scheme, path: Path) -> Path:
    scheme.save(path)
    return path


def assert_refused(result, code: int, *words: str) -> None:
    assert (result.returncode, result.stdout) == (code, ""), result.stderr
    [sentence] = result.stderr.splitlines()
    assert all(word in sentence for word in words), sentence
