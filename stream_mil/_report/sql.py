"""A scheme as one SELECT of CASE expressions, which gives what `transform_many` gives."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence

from stream_mil._errors import SchemeError
from stream_mil._report.sql_text import double, identifier, literal
from stream_mil._scheme.plan import FieldPlan, Output, OutputPlan
from stream_mil._scheme.scheme import Scheme

DEFAULT_TABLE = "records"

# A longer list of cuts is halved, so that a row costs few comparisons even with many bins.
_LONGEST_LIST = 16


def scheme_sql(scheme: Scheme, table: str = DEFAULT_TABLE, keep: Sequence[str] = ()) -> str:
    """The query on `table`, whose dots separate schema from name. `keep` are columns to pass on."""
    plan = OutputPlan.of(scheme)
    if any(field.bins.draws for field in plan.fields.values()):
        raise SchemeError(
            f'SQL cannot repeat the draws of missing="random" in scheme {scheme.id}; '
            'fit with missing="keep" or "bin".'
        )
    sources = set(map(str, plan.fields)) if plan.keeps_source else set()
    columns = [(name, [_column(name)]) for name in keep if name not in sources]
    for path, field in plan.fields.items():
        if plan.keeps_source:
            columns.append((str(path), [_column(path)]))
        outputs = plan.columns(field, path, keep if plan.keeps_source else ())
        columns += (
            _onehot(field, outputs) if plan.onehot else [(str(outputs[0].name), _case(field))]
        )
    if not columns:
        raise SchemeError(f"Scheme {scheme.id} has no features to export; fit on numeric fields.")
    _refuse_same_column(str(name) for name in scheme.features)
    _refuse_same_column(name for name, _ in columns)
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


def _number(field: FieldPlan) -> str:
    # stream-mil compares in float64, where engines would compare in the column's own type.
    return f"CAST({_column(field.path)} AS DOUBLE PRECISION)"


def _when_missing(field: FieldPlan, output: str) -> list[str]:
    column, number = _column(field.path), _number(field)
    tests = [f"{column} IS NULL OR {number} = 'NaN'", f"{number} = 0 AND {number} <> {column}"]
    if field.missing_values:
        tests.append(f"{number} IN ({', '.join(map(double, sorted(field.missing_values)))})")
    return [f"WHEN {test} THEN {output}" for test in tests]


def _case(field: FieldPlan) -> list[str]:
    number, bins = _number(field), field.bins
    outputs = [literal(field.outputs[slot]) for slot in bins.slots]
    found = [f"ELSE {number}"] if field.passes_numbers else _search(number, bins.cuts, outputs)
    return _wrapped([*_when_missing(field, literal(field.outputs[bins.missing_slot])), *found])


def _search(number: str, cuts: Sequence[float], outputs: Sequence[str]) -> list[str]:
    """The branches that pick `outputs[i]` for a number with `i` cuts at or below it."""
    if len(cuts) <= _LONGEST_LIST:
        below = [f"WHEN {number} < {double(cut)} THEN {outputs[at]}" for at, cut in enumerate(cuts)]
        return [*below, f"ELSE {outputs[len(cuts)]}"]
    middle = len(cuts) // 2
    lower = _wrapped(_search(number, cuts[:middle], outputs[: middle + 1]))
    upper = _search(number, cuts[middle + 1 :], outputs[middle + 1 :])
    return [f"WHEN {number} < {double(cuts[middle])} THEN", *_indented(lower), *upper]


def _onehot(field: FieldPlan, outputs: Iterable[Output]) -> Iterator[tuple[str, list[str]]]:
    number, bins = _number(field), field.bins
    intervals = {
        field.outputs[slot]: field.intervals[slot] or (-math.inf, math.inf) for slot in bins.slots
    }
    for output in outputs:
        branches = _when_missing(field, str(int(output.code == field.outputs[bins.missing_slot])))
        low, high = intervals.get(output.code, (-math.inf, math.inf))
        if low > -math.inf:
            branches.append(f"WHEN {number} < {double(low)} THEN 0")
        if high < math.inf:
            branches.append(f"WHEN {number} >= {double(high)} THEN 0")
        yield str(output.name), _wrapped([*branches, f"ELSE {int(output.code in intervals)}"])


def _refuse_same_column(names: Iterable[str]) -> None:
    """SQL engines ignore case, so names that the plan keeps apart can still be one column."""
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
