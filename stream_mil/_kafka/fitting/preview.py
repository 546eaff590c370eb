"""A look at the input, before any work is done on it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import closing
from difflib import get_close_matches
from typing import Any

from stream_mil._errors import FitError
from stream_mil._kafka.client.cluster import Cluster
from stream_mil._kafka.client.messages import as_batch
from stream_mil._kafka.client.offsets import end_offsets, first_offsets
from stream_mil._kafka.client.reader import Range, Reader
from stream_mil._kafka.fitting.bounded_sample import BoundedSample
from stream_mil._kafka.fitting.job import Job
from stream_mil._kafka.fitting.ranges import equal_shares
from stream_mil._kafka.fitting.waiting import WaitingCodec
from stream_mil._messages.field_sample import Sample
from stream_mil._refit.drift import ENOUGH_VALUES

_PER_END = 1000
_BYTES_PER_END = 128 * 2**20


def oldest_and_newest(reader: Reader, codec: WaitingCodec, ranges: Sequence[Range]) -> Sample:
    """The records at both ends of some ranges, one range per partition."""
    shares = equal_shares(_PER_END, {part.partition: part.stop - part.start for part in ranges})
    heads = [Range(p, start, start + shares[p]) for p, start, _ in ranges]
    tails = [Range(p, max(start + shares[p], stop - shares[p]), stop) for p, start, stop in ranges]
    sample = BoundedSample()
    for end in (heads, tails):
        size = 0
        for part, messages in reader.side_by_side(end):
            sample.add(part.partition, messages, codec.sample(as_batch(messages)))
            if (size := size + sum(map(len, messages))) > _BYTES_PER_END:
                break
    return sample.within(ranges)


def examples_of(sample: Sample, label: str | None) -> Iterator[dict[str, Any]]:
    """Whole records, in which a warning of crowded bins looks for a field to suggest as `by`."""
    for record in sample.records:
        pairs = zip(record.names, record.values, strict=True)
        yield {name: value for name, value in pairs if name != label}


def check_label_at_start(job: Job, cluster: Cluster, *, warms_up: bool) -> None:
    """Judged by the oldest and the newest records, if there are enough yet."""
    firsts, ends = first_offsets(cluster, job.input), end_offsets(cluster, job.input)
    ranges = [Range(p, firsts[p], ends[p]) for p in firsts]
    with closing(Reader(cluster, job.input, short_ranges=True)) as reader:
        sample = oldest_and_newest(reader, WaitingCodec(job.codec, cluster), ranges)
    if len(sample) >= ENOUGH_VALUES:
        require_label(job, sample, may_come_later=warms_up and job.waits_for_labels)


def require_label(job: Job, sample: Sample, *, may_come_later: bool) -> None:
    """Refuse a label that no record has. If it may come later, refuse only a likely misspelling."""
    assert job.label
    try:
        sample.require_any([job.label], "--label", job.input)
    except FitError:
        names = {name.lower() for record in sample.records for name in record.names}
        if not may_come_later or get_close_matches(job.label.lower(), names, n=1):
            raise
