"""Which faults the long round deals together, and the table of what came of them."""

import random
import statistics
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from tests.chaos.faults import Kind

# One broker at a time, as Kafka itself promises nothing when two of three are away.
_MOST_AT_ONCE = {"worker": 3, "broker": 1, "registry": 1}


class Recovery(NamedTuple):
    """The faults that were dealt together, and the seconds from the last one's end to recovery."""

    kinds: list[Kind]
    seconds: float


def waves(kinds: list[Kind], faults: int, overlap: int, draw: random.Random) -> list[list[Kind]]:
    """Each kind alone if there are faults enough, then `overlap` at a time, in equal shares."""
    planned = [[kind] for kind in kinds] if faults > len(kinds) else []
    dealt = Counter(kind for wave in planned for kind in wave)
    while dealt.total() < faults:
        wave: list[Kind] = []
        for kind in sorted(kinds, key=lambda kind: (dealt[kind], draw.random())):
            alike = sum(other.strikes == kind.strikes for other in wave)
            has_room = len(wave) < overlap and alike < _MOST_AT_ONCE[kind.strikes]
            if has_room and dealt.total() < faults:
                wave.append(kind)
                dealt[kind] += 1
        planned.append(wave)
    return planned


def table(kinds: list[Kind], recoveries: list[Recovery], dropped: Mapping[str, list[int]]) -> str:
    rows = [
        "| Fault | Dealt | Fewest packets dropped | Seconds to recover: alone "
        "| With others, median | With others, longest |",
        "|---|---|---|---|---|---|",
    ]
    for kind in kinds:
        alone = [r.seconds for r in recoveries if r.kinds == [kind]]
        mixed = [r.seconds for r in recoveries if kind in r.kinds and len(r.kinds) > 1]
        cells = [
            f"`{kind.name}`",
            str(len(alone) + len(mixed)),
            f"{min(dropped[kind.name]):,}" if dropped.get(kind.name) else "",
            f"{statistics.median(alone):.1f}" if alone else "",
            f"{statistics.median(mixed):.1f}" if mixed else "",
            f"{max(mixed):.1f}" if mixed else "",
        ]
        rows.append(f"| {' | '.join(cells)} |")
    return "\n".join(rows)
