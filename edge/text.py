"""Plain text for a terminal."""

import sys
from collections.abc import Iterable, Iterator, Sequence


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that a name or a note cannot drive the terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def show(lines: Iterable[str]) -> None:
    for line in lines:
        print(printable(line), flush=True)


def tell(notes: Iterable[str]) -> None:
    """What is said beside a command's result, so that it stays out of a pipe."""
    for note in notes:
        print(printable(note), file=sys.stderr)


def warn(warnings: Iterable[str]) -> None:
    tell(f"Warning: {warning}" for warning in warnings)


def table(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """Rows of cells as aligned lines."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
