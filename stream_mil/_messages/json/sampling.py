"""JSON messages as a sample to pick fields by."""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence
from typing import Any

from stream_mil._messages.codec import BadRecord, Sampled
from stream_mil._messages.field_sample import Sample, SampledRecord, without_bulk
from stream_mil._messages.json.text import read_record
from stream_mil._scheme.values import leaves

_LONGEST_NAME = 1000  # A longer key is data, and is never picked.


def read_sample(values: Sequence[bytes | None]) -> Sampled:
    records, rows, bad = [], [], {}
    for row, value in enumerate(values):
        try:
            if value is not None:
                records.append(sampled(read_record(value)))
                rows.append(row)
        except BadRecord as error:
            bad[row] = error.stripped()
    return Sampled(Sample(records), rows, bad)


def sampled(record: Mapping[str, Any]) -> SampledRecord:
    names, values = [], []
    other_names = [key for key, value in record.items() if type(value) is dict]
    for path, value in leaves(without_connect_schema(record)):
        if len(name := str(path)) > _LONGEST_NAME:
            other_names.append(name)
        else:
            names.append(sys.intern(name))
            values.append(without_bulk(value))
    return SampledRecord(tuple(names), tuple(values), tuple(other_names))


def without_connect_schema(record: Mapping[str, Any]) -> Mapping[str, Any]:
    """Kafka Connect's schema describes the record, and holds nothing to bin."""
    return {"payload": record["payload"]} if record.keys() == {"schema", "payload"} else record
