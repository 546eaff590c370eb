"""Where a command finds its schemes: in files, or by id in a schemes topic."""

from __future__ import annotations

import gc
import os
import re
import sys
from functools import cached_property
from threading import Timer
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from stream_mil._cli.options.fit_settings import Function
from stream_mil._cli.options.kafka import cluster_from, kafka_options
from stream_mil._cli.progress import progress_bar
from stream_mil._errors import SchemeError
from stream_mil._report.history import Step
from stream_mil._scheme.scheme import Scheme

if TYPE_CHECKING:
    from stream_mil._kafka.history.entries import History
    from stream_mil._kafka.history.schemes_topic import SchemesTopic

_ID = re.compile(r"[0-9a-fA-F]{1,12}")


def topic_options(function: Function) -> Function:
    function = click.option(
        "--group",
        metavar="NAME",
        help="The group to read as, for ACLs. It is not joined.  [default: the workers']",
    )(function)
    function = click.option(
        "--output", metavar="TOPIC", help="The workers' output topic. Schemes are in TOPIC.schemes."
    )(function)
    return kafka_options(function)


class SchemeSources:
    """Connects to Kafka only when it has to. With `keep`, it holds only the latest entries."""

    def __init__(
        self, options: dict[str, Any], *, keep: int | None = None, takes_files: bool = False
    ) -> None:
        self._options, self._keep, self._takes_files = options, keep, takes_files
        self._context = click.get_current_context()
        typed = self._context.get_parameter_source("output") is ParameterSource.COMMANDLINE
        if typed and "out" in self._context.params and _is_file_name(options):
            raise self._misuse("--output names the workers' topic; give the file to write with -o.")

    @cached_property
    def topic(self) -> SchemesTopic:
        from stream_mil._kafka.client.topics import check_names
        from stream_mil._kafka.history.schemes_topic import SchemesTopic

        output = self._options["output"]
        if not output:
            also = ", or name a scheme file" if self._takes_files else ""
            raise self._misuse(f"Give --brokers and --output, the workers' output topic{also}.")
        check_names(None, output)
        cluster = cluster_from(self._options, output, self._options["group"])
        topic = self._context.with_resource(SchemesTopic(cluster, output, keep=self._keep))
        _catch_up(topic)
        return topic

    @property
    def history(self) -> History:
        """The topic's history. It is an error if that is empty."""
        self.topic.in_force()
        return self.topic.history

    def steps(self, *, with_bins: bool) -> list[Step]:
        steps = []
        for entry in self.history.entries:
            scheme = entry.scheme if with_bins else entry.stored.heading()
            steps.append(Step(scheme, str(entry.offset), entry.kind, entry.at, entry.pinned))
        return steps

    def scheme(self, name: str | None) -> Scheme:
        """That of a file, of an id or its start, or else the one in force."""
        if name is None:
            return self.topic.in_force().scheme
        if os.path.isfile(name) or not _ID.fullmatch(name):
            return read_scheme(name)
        if not self._options["output"]:
            raise self._misuse(
                f"There is no file {name!r}; to look it up as an id, give --brokers and --output."
            )
        return self.history.find(name).scheme

    def _misuse(self, sentence: str) -> click.UsageError:
        return click.UsageError(sentence, self._context)


def read_scheme(path: str) -> Scheme:
    if path == "-":
        return Scheme.from_json(sys.stdin.buffer.read())
    if not os.path.exists(path):
        raise SchemeError(f"There is no file {path!r}; 'stream-mil fit' makes a scheme file.")
    return Scheme.load(path)


def _catch_up(topic: SchemesTopic) -> None:
    """A long history takes a while, and much longer if the collector keeps walking through it."""
    with progress_bar() as advance:
        notice = Timer(1, advance, (f"Reading {topic.name}", None))
        notice.start()
        gc.disable()
        try:
            topic.catch_up()
        finally:
            gc.freeze()
            gc.enable()
            notice.cancel()
            notice.join()


def _is_file_name(options: dict[str, Any]) -> bool:
    """Whether --output was mistaken for -o. A topic may have such a name, but needs brokers."""
    output = options["output"].lower()
    return not options["brokers"] and output.endswith((".html", ".htm", ".sql", ".json"))
