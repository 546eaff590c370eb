"""The real command line, with traps that deal a signal at a moment too short to hit from outside.

    python trapped_worker.py TRAPS worker --brokers ...

A file `TRAPS/MOMENT` that holds a signal's number is a set trap. The first worker to reach that
moment renames it to `MOMENT.PID` and signals itself.
"""

import os
import sys
from pathlib import Path

import confluent_kafka

traps: Path


def spring(moment: str, first=lambda: None) -> None:
    try:
        number = int((traps / moment).read_text())
        (traps / moment).rename(traps / f"{moment}.{os.getpid()}")
    except FileNotFoundError:
        return
    first()
    os.kill(os.getpid(), number)


class Producer(confluent_kafka.Producer):
    _carries_offsets = False

    def send_offsets_to_transaction(self, *args, **kwargs):
        spring("produced", first=self.flush)
        super().send_offsets_to_transaction(*args, **kwargs)
        self._carries_offsets = True

    def commit_transaction(self, *args, **kwargs):
        if self._carries_offsets:
            spring("committing", first=self.flush)
        self._carries_offsets = False
        super().commit_transaction(*args, **kwargs)


class Consumer(confluent_kafka.Consumer):
    def consume(self, *args, **kwargs):
        messages = super().consume(*args, **kwargs)
        # The fitter's consumers are assigned their partitions, and belong to no group.
        if any(not message.error() for message in messages) and self.memberid():
            spring("consumed")
            # The bug that the verifier has to catch: offsets committed ahead of the output.
            spring("careless", first=self._commit_positions)
        return messages

    def commit(self, *args, **kwargs):
        spring("produced")
        return super().commit(*args, **kwargs)

    def _commit_positions(self):
        read = [p for p in self.position(self.assignment()) if p.offset >= 0]
        super().commit(offsets=read, asynchronous=False)


def main() -> None:
    global traps
    traps = Path(sys.argv.pop(1))
    # Before the product is imported, as it binds these names on import.
    confluent_kafka.Producer, confluent_kafka.Consumer = Producer, Consumer
    from stream_mil._cli.main import main as command_line
    from stream_mil._refit import fit

    second_pass = fit.fit_candidates

    def trapped_second_pass(*args):
        spring("fitting")
        return second_pass(*args)

    fit.fit_candidates = trapped_second_pass
    command_line()


if __name__ == "__main__":
    main()
