"""Results to standard output, all else to standard error. Whatever a user sent stays plain text."""

import json
import sys
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text


def plain(text: str) -> str:
    """With control characters spelled out, so that no id can steer the terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def local_time(time: str | None) -> str | None:
    """Writes an instant in the zone of `TZ`."""
    try:
        return time and f"{datetime.fromisoformat(time).astimezone():%Y-%m-%d %H:%M:%S %Z}"
    except (OverflowError, ValueError):
        return time  # A sender's year 1 has no local time.


def console(stderr: bool = False) -> Console:
    piped = not (sys.stderr if stderr else sys.stdout).isatty()
    return Console(
        stderr=stderr, markup=False, highlight=False, emoji=False, width=1_000 if piped else None
    )


def say(text: str) -> None:
    """Prints a result."""
    print(*map(plain, text.split("\n")), sep="\n", flush=True)


def complain(text: str) -> None:
    """Prints an error, a warning or a remark."""
    print(*map(plain, text.split("\n")), sep="\n", file=sys.stderr, flush=True)


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2))


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Columns of numbers are set to the right, and None is left blank."""
    rows = list(rows)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, column in enumerate(columns):
        numeric = all(isinstance(row[index], int | float | None) for row in rows)
        table.add_column(
            Text(plain(column)), justify="right" if numeric else "left", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text("" if cell is None else plain(str(cell))) for cell in row))
    console().print(table)
