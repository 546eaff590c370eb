"""A scheme as one SELECT of CASE expressions, which gives what `transform_many` gives."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import partial

from stream_mil._binning.narrow import narrowed
from stream_mil._errors import SchemeError
from stream_mil._report.sql_groups import group_column, group_literal, with_groups
from stream_mil._report.sql_text import double, identifier, literal
from stream_mil._scheme.plan import AS_NUMBER, UNTOUCHED, Bins, FieldPlan, OutputPlan
from stream_mil._scheme.scheme import Scheme

DEFAULT_TABLE = "records"

# A longer list of cuts is halved, so that a row costs few comparisons even with many bins.
_LONGEST_LIST = 16
_IN_NUMERALS, _NOT_WORDS = "'+-.0123456789e'", "('', 'inf', 'infinity', 'nan')"

Lines = list[str]


def scheme_sql(
    scheme: Scheme,
    table: str = DEFAULT_TABLE,
    keep: Sequence[str] = (),
    float32: Collection[str] = (),
) -> str:
    """The query on `table`, whose dots separate schema from name.

    `keep` are columns to pass on, and `float32` those that hold 32-bit floats.
    """
    plan = OutputPlan.of(scheme)
    _refuse_unfit(scheme, plan, float32)
    sources = set(map(str, plan.fields)) if plan.keeps_source else set()
    keep = [*(str(by) for by in plan.by if str(by) not in keep), *keep]
    columns = [(name, [_column(name)]) for name in keep if name not in sources]
    for path, field in plan.fields.items():
        expressions = _Expressions(field, narrow=str(path) in float32)
        columns += expressions.columns(plan, keep if plan.keeps_source else ())
    _refuse_same_column(map(str, plan.fields))
    _refuse_same_column(name for name, _ in columns)
    selected = ",\n".join(
        "\n".join(_indented(lines)) + f" AS {identifier(name)}" for name, lines in columns
    )
    source = with_groups(".".join(map(identifier, table.split("."))), plan)
    return (
        f"-- stream-mil scheme {scheme.id}. Bins are [low, high).\n"
        "-- Missing: NULL, NaN, listed values, and text that SQLite would cast to 0.\n"
        f"SELECT\n{selected}\nFROM {source} AS t\n"
    )


def _refuse_unfit(scheme: Scheme, plan: OutputPlan, float32: Collection[str]) -> None:
    if not plan.fields:
        raise SchemeError(f"Scheme {scheme.id} has no features to export; fit on numeric fields.")
    if scheme.settings.missing == "random" and any(one.codes for one in scheme.features.values()):
        raise SchemeError(
            f'SQL cannot repeat the draws of missing="random" in scheme {scheme.id}; '
            'fit with missing="keep" or "bin".'
        )
    if unknown := set(float32) - set(map(str, plan.fields)):
        raise SchemeError(f"Scheme {scheme.id} does not bin {min(unknown)!r:.80}; check --float32.")


class _Expressions:
    """The SQL for one field. Each expression is a list of lines."""

    def __init__(self, field: FieldPlan, *, narrow: bool) -> None:
        self._field, self._narrow = field, narrow
        self._column = _column(field.path)
        # stream-mil compares in float64, where engines would compare in the column's own type.
        self._number = f"CAST({self._column} AS DOUBLE PRECISION)"
        self._text = f"CAST({self._column} AS VARCHAR)"
        self._passes = any(UNTOUCHED in bins.slots for bins in field.groups.values())

    def columns(self, plan: OutputPlan, taken: Collection[str]) -> Iterator[tuple[str, Lines]]:
        path = self._field.path
        outputs = plan.columns(self._field, path, taken)
        if plan.keeps_source:
            yield str(path), [self._column]
        elif self._passes and plan.onehot:
            yield str(path), self._by_group(lambda _: ["NULL"], self._column)
        for output in outputs:
            if (code := output.code) is not None:
                lines = self._by_group(partial(self._has_code, code), "0")
            elif self._passes and not plan.keeps_source:
                # A column has one type, and this one also holds the text of some groups.
                lines = self._by_group(partial(self._output, as_text=True), self._text)
            else:
                lines = self._by_group(self._output, "NULL")
            yield str(output.name), lines

    def _by_group(self, expression: Callable[[Bins], Lines], untouched: str) -> Lines:
        field = self._field
        if field.by is None:
            return expression(field.bins)
        lines = [f"CASE {_column(group_column(field.by))}"]
        for group, bins in field.groups.items():
            then = [untouched] if UNTOUCHED in bins.slots else expression(bins)
            lines += _indented([f"WHEN {group_literal(group)} THEN", *_indented(then)])
        others = expression(field.bins)
        if self._passes:  # A new group may hold words too, which a strict engine refuses to cast.
            is_word = f"LTRIM(LOWER({self._text}), {_IN_NUMERALS}) NOT IN {_NOT_WORDS}"
            others = _wrapped([f"WHEN {is_word} THEN {untouched}", "ELSE", *_indented(others)])
        return [*lines, "  ELSE", *_indented(_indented(others)), "END"]

    def _output(self, bins: Bins, *, as_text: bool = False) -> Lines:
        values = [self._field.outputs[slot] for slot in (*bins.slots, bins.missing_slot)]
        *outputs, of_missing = (
            literal(str(value) if as_text and value is not None else value) for value in values
        )
        missing = self._when_missing(of_missing)
        if AS_NUMBER in bins.slots:
            return _wrapped([*missing, f"ELSE {self._text if as_text else self._number}"])
        return _wrapped([*missing, *_search(self._number, self._cuts(bins), outputs)])

    def _has_code(self, code: int, bins: Bins) -> Lines:
        codes = [self._field.outputs[slot] for slot in bins.slots]
        branches = self._when_missing(str(int(code == self._field.outputs[bins.missing_slot])))
        if code in codes:
            at = codes.index(code)
            low, high = [-math.inf, *self._cuts(bins), math.inf][at : at + 2]
            if low > -math.inf:
                branches.append(f"WHEN {self._number} < {double(low)} THEN 0")
            if high < math.inf:
                branches.append(f"WHEN {self._number} >= {double(high)} THEN 0")
        elif code != self._field.outputs[bins.missing_slot]:
            return ["0"]
        return _wrapped([*branches, f"ELSE {int(code in codes)}"])

    def _cuts(self, bins: Bins) -> list[float]:
        return bins.narrow_cuts if self._narrow else bins.cuts

    def _when_missing(self, output: str) -> Lines:
        column, number = self._column, self._number
        # Strict engines cannot compare a number with a column of text.
        is_word = f"{self._text} NOT LIKE '%0%'" if self._passes else f"{number} <> {column}"
        tests = [f"{column} IS NULL OR {number} = 'NaN'", f"{number} = 0 AND {is_word}"]
        if markers := sorted(self._field.missing_values):
            markers = narrowed(markers).tolist() if self._narrow else markers
            tests.append(f"{number} IN ({', '.join(map(double, markers))})")
        return [f"WHEN {test} THEN {output}" for test in tests]


def _column(name: object) -> str:
    # Unqualified, a quoted name that is no column would be a string to SQLite, not an error.
    return f"t.{identifier(name)}"


def _search(number: str, cuts: Sequence[float], outputs: Sequence[str]) -> Lines:
    """The branches that pick `outputs[i]` for a number with `i` cuts at or below it."""
    if len(cuts) <= _LONGEST_LIST:
        below = [f"WHEN {number} < {double(cut)} THEN {outputs[at]}" for at, cut in enumerate(cuts)]
        return [*below, f"ELSE {outputs[len(cuts)]}"]
    middle = len(cuts) // 2
    lower = _wrapped(_search(number, cuts[:middle], outputs[: middle + 1]))
    upper = _search(number, cuts[middle + 1 :], outputs[middle + 1 :])
    return [f"WHEN {number} < {double(cuts[middle])} THEN", *_indented(lower), *upper]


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
