"""What must hold before a worker writes anything."""

from __future__ import annotations

import logging
import time

from stream_mil._errors import SchemeError
from stream_mil._kafka.client.cluster import Cluster
from stream_mil._kafka.client.errors import ClusterError, Refused
from stream_mil._kafka.client.fetch_size import size_fetches
from stream_mil._kafka.client.offsets import (
    Positions,
    commit_without_joining,
    committed_offsets,
    end_offsets,
    first_offsets,
    partition_count,
)
from stream_mil._kafka.client.topics import create_missing
from stream_mil._kafka.fitting.job import Job, fields_of
from stream_mil._kafka.fitting.preview import check_label_at_start
from stream_mil._kafka.fitting.ranges import traffic_between
from stream_mil._kafka.history.entries import Entry
from stream_mil._kafka.history.schemes_topic import SchemesTopic
from stream_mil._kafka.worker.state import Lifecycle
from stream_mil._scheme.scheme import Scheme

log = logging.getLogger("stream_mil")

_COMMIT_PATIENCE = 60


def prepare(job: Job, cluster: Cluster, schemes: SchemesTopic, lifecycle: Lifecycle) -> None:
    # The output is looked at first. Another worker that starts now commits its offsets and
    # publishes its scheme before it writes, so its output is never seen without them.
    has_output = _holds_records(cluster, job.output)
    committed = committed_offsets(cluster, job.input)
    current = schemes.catch_up().current
    if has_output and not committed and job.start is None:
        raise ClusterError(
            f"{job.output!r} holds records and the group {cluster.group!r} has no offsets, so "
            "starting again could double them; choose with --start earliest or --start latest."
        )
    if has_output and not (current or job.first_scheme or schemes.history.too_new):
        risk = f"{job.output!r} holds records and {schemes.name!r} holds no scheme, so a warm-up"
        if job.start is None:
            raise ClusterError(
                f"{risk} would give the codes a new meaning; restore the scheme with "
                "--scheme FILE, or allow a warm-up with --start."
            )
        log.warning("%s gives the codes a new meaning.", risk)
    _require_applicable(job, current)
    size_fetches(cluster, job.input, committed)
    if job.label and not (current and current.scheme.label == job.label):
        check_label_at_start(job, cluster, warms_up=not (current or job.first_scheme))
    create_missing(cluster, job.input, job.output)
    if not committed:
        committed = _commit_start(job, cluster, lifecycle)
    elif job.start:
        log.info("The group has offsets, so it carries on from them; --start is for a new group.")
    _seed(job, schemes, committed)


def _require_applicable(job: Job, current: Entry | None) -> None:
    """Raise `SchemeError` if the format cannot hold the outputs of the first scheme to serve."""
    scheme = current.scheme if current else job.first_scheme
    job.codec.rewriter(scheme or Scheme(features={}, settings=job.first_settings()))


def _holds_records(cluster: Cluster, topic: str) -> bool:
    if not partition_count(cluster, topic):
        return False
    return any(traffic_between(first_offsets(cluster, topic), end_offsets(cluster, topic)).values())


def _commit_start(job: Job, cluster: Cluster, lifecycle: Lifecycle) -> dict[int, int]:
    starts = (end_offsets if job.start == "latest" else first_offsets)(cluster, job.input)
    deadline = time.monotonic() + _COMMIT_PATIENCE
    while not (committed := committed_offsets(cluster, job.input)):
        lifecycle.keep_alive()
        try:
            commit_without_joining(cluster, job.input, starts)
            return starts
        except ClusterError as error:  # Another worker has just joined, or a dead one lingers.
            if isinstance(error, Refused) or time.monotonic() > deadline:
                raise
            time.sleep(0.25)
    return committed


def _seed(job: Job, schemes: SchemesTopic, positions: Positions) -> None:
    scheme = job.first_scheme
    if scheme is None:
        return
    if not fields_of(scheme):
        raise SchemeError("The scheme given with --scheme names no field of a message.")
    if schemes.catch_up().current is None:
        schemes.append("publish", scheme, None, positions=positions)
    current = schemes.history.current
    if current and current.scheme != scheme:
        log.warning(
            "--scheme only seeds an empty schemes topic, so %s stays in force; "
            "'stream-mil schemes publish' replaces it.",
            current.scheme.id,
        )
