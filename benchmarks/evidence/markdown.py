"""Results as titled Markdown tables."""

from collections.abc import Iterable, Sequence

from benchmarks.harness import table


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Floats get one decimal."""
    cells = [[f"{cell:.1f}" if isinstance(cell, float) else cell for cell in row] for row in rows]
    print(f"### {title}\n\n{table(header, cells)}\n", flush=True)
