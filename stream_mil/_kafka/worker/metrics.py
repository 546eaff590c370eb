"""/metrics, /healthz and /readyz."""

from __future__ import annotations

import socket
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import accumulate
from socketserver import TCPServer
from threading import Thread
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.metrics_core import Metric
from prometheus_client.registry import Collector

from stream_mil._errors import StreamMILError
from stream_mil._kafka.worker.producing.dead_letters import KAFKA_REASONS
from stream_mil._kafka.worker.state import BATCH_BUCKETS, WorkerState
from stream_mil._messages.codec import MessageCodec
from stream_mil._scheme.groups import field_of


@contextmanager
def serving_metrics(
    state: WorkerState, codec: MessageCodec, host: str, port: int
) -> Iterator[None]:
    try:
        server = _Server(host, port, state, _Metrics(state, codec))
    except (OSError, UnicodeError) as error:
        why = getattr(error, "strerror", None) or error
        raise StreamMILError(
            f"Cannot serve metrics on {host}:{port} ({why}); "
            "choose another --metrics-port or --metrics-host."
        ) from None
    with server:
        Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()


class _Server(ThreadingHTTPServer):
    def __init__(self, host: str, port: int, state: WorkerState, metrics: Collector) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.state = state
        self.registry = CollectorRegistry()
        self.registry.register(metrics)
        ProcessCollector(registry=self.registry)
        super().__init__((host, port), _Handler)

    def server_bind(self) -> None:
        TCPServer.server_bind(self)  # HTTPServer would also wait for a reverse DNS lookup.


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def handle(self) -> None:
        with suppress(ConnectionError):  # A probe that hangs up is no news.
            super().handle()

    def do_GET(self) -> None:
        state, path = self.server.state, self.path.partition("?")[0]
        probes = {"/healthz": state.why_unhealthy, "/readyz": state.why_unready}
        if path == "/metrics":
            self._answer(200, generate_latest(self.server.registry), "; version=0.0.4")
        elif path in probes:
            why = probes[path]()
            self._answer(503 if why else 200, f"{why or 'ok'}\n".encode())
        else:
            self._answer(404, b"There is /metrics, /healthz and /readyz.\n")

    def log_message(self, *_: Any, **__: Any) -> None:
        """Scrapes and probes stay out of the log."""

    def _answer(self, code: int, body: bytes, version: str = "") -> None:
        self.send_response(code)
        self.send_header("Content-Type", f"text/plain{version}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


class _Metrics(Collector):
    """Read at each scrape, so the loop pays nothing for them."""

    def __init__(self, state: WorkerState, codec: MessageCodec) -> None:
        self._state = state
        self._reasons = (*codec.reasons, *KAFKA_REASONS)

    def collect(self) -> Iterator[Metric]:
        yield from self._records()
        yield from self._waits()
        yield from self._ages()
        yield from self._scheme()
        yield from self._features()

    def _records(self) -> Iterator[Metric]:
        loop, progress = self._state.loop.now, self._state.watcher.now.progress
        counts = loop.counts
        dead = {**dict.fromkeys(self._reasons, 0), **counts.dead}
        yield _counter("records_in", "Records read and committed.", counts.records_in)
        yield _counter("records_out", "Records written to the output.", counts.records_out)
        yield _counter("records_dead", "Records written as dead letters.", dead, "reason")
        yield _counter(
            "records_expired", "Offsets deleted before they were read.", loop.expired_records
        )
        yield _counter(
            "records_without_bins", "Records whose group has no bins yet.", loop.no_bin_records
        )
        yield _counter("batches_retried", "Batches given up and read again.", loop.retried_batches)
        if progress:
            yield _gauge(
                "lag_records", "Offsets that the whole group has yet to commit.", progress.lag
            )
        edges = [*map(str, BATCH_BUCKETS), "+Inf"]
        yield HistogramMetricFamily(
            "stream_mil_batch_seconds",
            "Time to bin, write and commit a batch.",
            buckets=list(zip(edges, accumulate(counts.batches), strict=True)),
            sum_value=counts.batch_seconds,
        )

    def _waits(self) -> Iterator[Metric]:
        loop, watcher = self._state.loop.now, self._state.watcher.now
        leaderless = len(watcher.progress.leaderless) if watcher.progress else 0
        yield _gauge("held_back_records", "Offsets behind an open transaction.", watcher.held_back)
        yield _gauge("leaderless_partitions", "Input partitions without a leader.", leaderless)
        yield _gauge("join_overdue", "1 while it cannot join the group.", loop.join_is_overdue)
        yield _gauge(
            "waiting_for_registry", "1 while the registry fails.", self._state.waits_for_codec
        )
        yield _counter(
            "throttled_seconds", "Delays that quotas put on the producer.", loop.throttled_seconds
        )

    def _ages(self) -> Iterator[Metric]:
        state, watcher = self._state, self._state.watcher.now
        times = {
            "lag": watcher.progress.seen_at if watcher.progress else state.started_at,
            "scheme": watcher.followed_at or state.started_at,
            "drift": state.fitter.now.checked_at if state.loop.now.is_fitter else None,
            "features": state.loop.now.shares_at,
        }
        ages = {name: time.monotonic() - at for name, at in times.items() if at is not None}
        yield _gauge("measurement_age_seconds", "Time since it was measured.", ages, "measurement")

    def _scheme(self) -> Iterator[Metric]:
        watcher, fitter = self._state.watcher.now, self._state.fitter.now
        entry, warm = watcher.entry, self._state.warmup_progress
        yield _gauge("warmup_progress_ratio", "How much of the warm-up has arrived.", warm)
        if entry:
            age = (datetime.now(UTC) - entry.at).total_seconds()
            yield _gauge("scheme_info", "The scheme in force.", {entry.scheme.id: 1}, "id")
            yield _gauge("scheme_age_seconds", "Time since its entry was written.", max(0, age))
            yield _gauge("scheme_pinned", "1 while automatic refits are off.", entry.pinned)
        yield _gauge(
            "settings_mismatch", "Options that the scheme overrules.", watcher.overruled_options
        )
        yield _gauge(
            "scheme_refused", "1 if it cannot apply the newest scheme.", watcher.refuses_scheme
        )
        yield _gauge("fitter", "1 in the worker that fits.", self._state.loop.now.is_fitter)
        yield _gauge("fitter_failing", "1 if its last try failed.", bool(fitter.problem))
        yield _counter(
            "refits", "Checks for drift, by what came of them.", fitter.checks, "outcome"
        )
        yield _counter("drift_refits", "Refits, by the drift behind them.", fitter.drifts, "kind")
        yield _gauge(
            "groups_past_limit", "Groups that the scheme has no room for.", fitter.groups_past_limit
        )
        yield _counter("foreign_entries", "Strays on the schemes topic.", watcher.foreign_entries)

    def _features(self) -> Iterator[Metric]:
        shares = self._state.loop.now.feature_shares
        missing, outside = ({name: pair[at] for name, pair in shares.items()} for at in (0, 1))
        worst_psi: dict[str, float] = {}  # Under `by`, a series for each group would be too many.
        for feature, psi in self._state.fitter.now.psi.items():
            field = str(field_of(feature))
            worst_psi[field] = max(psi, worst_psi.get(field, psi))
        for name, about, values in (
            ("psi", "Drift at the fitter's last check.", worst_psi),
            ("missing_ratio", "Share of recent records with no value.", missing),
            ("out_of_range_ratio", "Share of recent values outside the fitted range.", outside),
        ):
            yield _gauge(f"feature_{name}", about, values, "feature")


def _counter(name: str, about: str, values: float | Mapping[str, float], label: str = "") -> Metric:
    return _family(CounterMetricFamily, name, about, values, label)


def _gauge(name: str, about: str, values: float | Mapping[str, float], label: str = "") -> Metric:
    return _family(GaugeMetricFamily, name, about, values, label)


def _family(
    kind: type[CounterMetricFamily | GaugeMetricFamily],
    name: str,
    about: str,
    values: float | Mapping[str, float],
    label: str,
) -> Metric:
    if not isinstance(values, Mapping):
        return kind(f"stream_mil_{name}", about, value=float(values))
    family = kind(f"stream_mil_{name}", about, labels=[label])
    for text, value in values.items():
        family.add_metric([text.encode(errors="backslashreplace").decode()], value)
    return family
