"""A scheme as one SELECT of CASE expressions, which gives what `transform_many` gives."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence

from stream_mil._errors import SchemeError
from stream_mil._report.sql_text import double, identifier, literal
from stream_mil._scheme.encoder import Encoder
from stream_mil._scheme.scheme import Scheme

DEFAULT_TABLE = "records"

# A longer list of cuts is halved, so that a row costs few comparisons even with many bins.
_LONGEST_LIST = 16


def scheme_sql(scheme: Scheme, table: str = DEFAULT_TABLE, keep: Sequence[str] = ()) -> str:
    """The query on `table`, whose dots separate schema from name. `keep` are columns to pass on."""
    encoders = [Encoder(name, bins, scheme.settings) for name, bins in scheme.features.items()]
    if any(encoder.draws for encoder in encoders):
        raise SchemeError(
            f'SQL cannot repeat the draws of missing="random" in scheme {scheme.id}; '
            'fit with missing="keep" or "bin".'
        )
    columns = [(name, [_column(name)]) for name in keep]
    for encoder in encoders:
        columns += _onehot(encoder) if encoder.onehot else [(str(encoder.name), _case(encoder))]
    if not columns:
        raise SchemeError(f"Scheme {scheme.id} has no features to export; fit on numeric fields.")
    _refuse_clashes(str(name) for name in scheme.features)
    _refuse_clashes(name for name, _ in columns)
    selected = ",\n".join(
        "\n".join(_indented(lines)) + f" AS {identifier(name)}" for name, lines in columns
    )
    source = ".".join(map(identifier, table.split(".")))
    return (
        f"-- stream-mil scheme {scheme.id}. Bins are [low, high).\n"
        "-- Missing: NULL, NaN, listed values, and text that SQLite would cast to 0.\n"
        f"SELECT\n{selected}\nFROM {source} AS t\n"
    )


def _column(name: object) -> str:
    # Unqualified, a quoted name that is no column would be a string to SQLite, not an error.
    return f"t.{identifier(name)}"


def _number(encoder: Encoder) -> str:
    # stream-mil compares in float64, where engines would compare in the column's own type.
    return f"CAST({_column(encoder.name)} AS DOUBLE PRECISION)"


def _when_missing(encoder: Encoder, output: str) -> list[str]:
    column, number = _column(encoder.name), _number(encoder)
    tests = [f"{column} IS NULL OR {number} = 'NaN'", f"{number} = 0 AND {number} <> {column}"]
    if encoder.missing_values:
        tests.append(f"{number} IN ({', '.join(map(double, sorted(encoder.missing_values)))})")
    return [f"WHEN {test} THEN {output}" for test in tests]


def _case(encoder: Encoder) -> list[str]:
    outputs = [literal(output) for output in encoder.outputs]
    number = _number(encoder)
    found = [f"ELSE {number}"] if encoder.passes_raw else _search(number, encoder.cuts, outputs)
    return _wrapped([*_when_missing(encoder, outputs[encoder.missing_slot]), *found])


def _search(number: str, cuts: Sequence[float], outputs: Sequence[str]) -> list[str]:
    """The branches that pick `outputs[i]` for a number with `i` cuts at or below it."""
    if len(cuts) <= _LONGEST_LIST:
        below = [f"WHEN {number} < {double(cut)} THEN {outputs[at]}" for at, cut in enumerate(cuts)]
        return [*below, f"ELSE {outputs[len(cuts)]}"]
    middle = len(cuts) // 2
    lower = _wrapped(_search(number, cuts[:middle], outputs[: middle + 1]))
    upper = _search(number, cuts[middle + 1 :], outputs[middle + 1 :])
    return [f"WHEN {number} < {double(cuts[middle])} THEN", *_indented(lower), *upper]


def _onehot(encoder: Encoder) -> Iterator[tuple[str, list[str]]]:
    number = _number(encoder)
    intervals = encoder.feature.intervals or [(-math.inf, math.inf)]
    for slot, (low, high) in enumerate(intervals):
        branches = _when_missing(encoder, str(int(slot == encoder.missing_slot)))
        if low > -math.inf:
            branches.append(f"WHEN {number} < {double(low)} THEN 0")
        if high < math.inf:
            branches.append(f"WHEN {number} >= {double(high)} THEN 0")
        yield encoder.outputs[slot], _wrapped([*branches, "ELSE 1"])
    if encoder.missing_slot == len(intervals) and encoder.no_bin:
        yield encoder.outputs[encoder.no_bin], _wrapped([*_when_missing(encoder, "1"), "ELSE 0"])


def _refuse_clashes(names: Iterable[str]) -> None:
    seen: dict[bytes, str] = {}
    for name in names:
        folded = name.encode(errors="surrogatepass").lower()  # Engines fold only ASCII letters.
        if folded in seen:
            raise SchemeError(
                f"{seen[folded]!r:.80} and {name!r:.80} would be one column in SQL; "
                "rename one or leave it out."
            )
        seen[folded] = name


def _wrapped(branches: Iterable[str]) -> list[str]:
    return ["CASE", *_indented(branches), "END"]


def _indented(lines: Iterable[str]) -> list[str]:
    return [f"  {line}" for line in lines]
