"""Avro bodies with bins spliced in. Every other byte is copied, so it cannot change."""

from __future__ import annotations

import io
import json
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise
from typing import Any

import fastavro
import numpy as np

from stream_mil._binning.arrays import Ints
from stream_mil._messages.registry.avro.derive import BIN_TYPES, bin_branches, output_schema
from stream_mil._messages.registry.avro.scan import Found, Scan
from stream_mil._messages.registry.avro.types import Type, parse, read
from stream_mil._messages.registry.binary import Bins, cannot_pass
from stream_mil._messages.registry.writer_schema import AVRO, Document
from stream_mil._scheme.plan import AS_NUMBER, UNTOUCHED, OutputPlan

# Gathering costs by the byte, and slicing by the piece. Longer pieces are sliced.
_LONG_PIECE = 24
_BYTES_PER_GATHER = 2**17


class AvroLayout:
    declares_times = True

    def __init__(self, document: Document) -> None:
        self._root = parse(document)

    def record(self, body: bytes, ruled_out: dict[str, str]) -> dict[str, Any]:
        record = read(self._root, body, 0, ruled_out=ruled_out)[0]
        return record if isinstance(record, dict) else {}

    def decode(
        self, bodies: Sequence[bytes], numbers: Collection[str], tags: Collection[str]
    ) -> Scan:
        return Scan(self._root, bodies, numbers, tags)

    def encoder(self, plan: OutputPlan) -> AvroEncoder:
        return AvroEncoder(self._root, plan)


class _Pool:
    """Bytes that outputs are cut from."""

    def __init__(self, first: bytes) -> None:
        self.parts, self._length = [first], len(first)

    def add(self, part: bytes) -> int:
        """Where it starts."""
        self.parts.append(part)
        self._length += len(part)
        return self._length - len(part)


class AvroEncoder:
    """An output body is a list of pieces: a stretch of the input, a bin, the next stretch..."""

    warnings: Sequence[str] = ()

    def __init__(self, root: Type, plan: OutputPlan) -> None:
        self._plan = plan
        self.document = Document(AVRO, json.dumps(output_schema(root, plan), separators=(",", ":")))
        self._is_union = len(bin_branches(plan, Type("null", "null"))) > 1
        self._tables: dict[str, tuple[bytes, Ints, Ints]] = {}

    def encode(self, decoded: Scan, bins: Mapping[str, Bins]) -> list[bytes]:
        pool = _Pool(decoded.data)
        edits = [found for found in decoded.found if found.path in bins]
        # Branches of one field share a place, as a body takes only one. Where a union has records
        # with the same fields in different orders, no one order of the paths suits all bodies.
        places = np.cumsum([0, *(a.path != b.path for a, b in pairwise(edits))])
        starts, lengths = np.zeros((2, 2 * int(places[-1]) + 3, len(decoded.starts)), np.intp)
        cursors = decoded.starts.copy()
        for place, found in zip(places.tolist(), edits, strict=False):
            rows = slice(None) if len(found.rows) == len(cursors) else found.rows
            bin_starts, bin_lengths, resume = self._bins(decoded, found, bins[found.path], pool)
            cut = found.ends if self._plan.keeps_source else found.starts
            starts[2 * place, rows], lengths[2 * place, rows] = cursors[rows], cut - cursors[rows]
            starts[2 * place + 1, rows], lengths[2 * place + 1, rows] = bin_starts, bin_lengths
            cursors[rows] = resume
        starts[-1], lengths[-1] = cursors, decoded.ends - cursors
        used = lengths.any(axis=1)
        return _joined(b"".join(pool.parts), starts[used].T, lengths[used].T)

    def _bins(self, scan: Scan, found: Found, bins: Bins, pool: _Pool) -> tuple[Ints, Ints, Ints]:
        """Where in the pool each bin is, its length, and where the input goes on."""
        table, offsets, sizes = self._table(found.path)
        slots = bins.slots[found.rows]
        starts, lengths, resume = pool.add(table) + offsets[slots], sizes[slots], found.ends
        if (passed := slots == AS_NUMBER).any():
            numbers = bins.numbers[found.rows[passed]]
            written = np.empty(len(numbers), [("branch", "u1"), ("number", "<f8")])
            written["branch"], written["number"] = _written("int", 1)[0], numbers
            starts[passed] = pool.add(written.tobytes()) + written.itemsize * np.arange(
                len(numbers)
            )
            lengths[passed] = written.itemsize
        if not self._plan.keeps_source and (untouched := slots == UNTOUCHED).any():
            index = self._index_to_pass(found)
            if index is None:
                for row in found.rows[untouched].tolist():
                    scan.bad.setdefault(row, cannot_pass(found.path))
            else:  # Only the index of its branch changes.
                branch = _written("int", index)
                starts[untouched], lengths[untouched] = pool.add(branch), len(branch)
                resume = np.where(untouched, found.values, found.ends)
        return starts, lengths, resume

    def _index_to_pass(self, found: Found) -> int | None:
        branches = bin_branches(self._plan, found.declared)
        own = found.branch
        same = (
            at for at, one in enumerate(branches) if (one.kind, one.name) == (own.kind, own.name)
        )
        return next(same, None) if self._is_union else None

    def _table(self, path: str) -> tuple[bytes, Ints, Ints]:
        """The bytes of all a field's slots, and the offset and length of each."""
        if path not in self._tables:
            kind, outputs = BIN_TYPES[self._plan.type], self._plan.fields[path].outputs
            schema = ["null", kind] if self._is_union else kind
            # Where null cannot be written, no slot that stands for it is ever given.
            possible = {output for output in outputs if self._is_union or output is not None}
            written = {output: _written(schema, output) for output in possible}
            pieces = [written.get(output, b"") for output in outputs]
            sizes = np.array(list(map(len, pieces)), np.intp)
            self._tables[path] = b"".join(pieces), sizes.cumsum() - sizes, sizes
        return self._tables[path]


def _written(schema: Any, value: Any) -> bytes:
    buffer = io.BytesIO()
    fastavro.schemaless_writer(buffer, schema, value)
    return buffer.getvalue()


def _joined(pool: bytes, starts: Ints, lengths: Ints) -> list[bytes]:
    """For each row of the two tables, its pieces of the pool as one."""
    total = int(lengths.sum())
    if total >= _LONG_PIECE * lengths.size:
        return [
            b"".join(map(pool.__getitem__, map(slice, own_starts, own_ends)))
            for own_starts, own_ends in zip(
                starts.tolist(), (starts + lengths).tolist(), strict=True
            )
        ]
    source, bodies = np.frombuffer(pool, np.uint8), []
    step = max(1, _BYTES_PER_GATHER * len(starts) // max(1, total))
    for first in range(0, len(starts), step):
        sizes = lengths[first : first + step].ravel()
        ends = sizes.cumsum()
        places = np.repeat(starts[first : first + step].ravel() - (ends - sizes), sizes)
        data = source.take(places + np.arange(len(places))).tobytes()
        bounds = [0, *ends[starts.shape[1] - 1 :: starts.shape[1]].tolist()]
        bodies += [data[start:end] for start, end in pairwise(bounds)]
    return bodies
