"""Turns a roster's cell into the value that an event would carry."""

from collections.abc import Iterable

from allocator.policy.attributes import Attribute
from allocator.policy.fields import Value
from allocator.tables.cells import ERROR, text_of
from allocator.tables.grid import Cell, Percent
from allocator.tables.numbers import number_in

_TRUTHS = dict.fromkeys(
    ("wahr", "ja", "vrai", "oui", "verdadero", "verdadeiro", "vero", "sí", "si", "waar", "1.0"),
    True,
) | dict.fromkeys(("falsch", "nein", "faux", "non", "falso", "onwaar", "nee", "0.0"), False)
_TRUTHS |= dict.fromkeys("✓✔☑✅", True) | {"☐": False}


def ticks(column: Iterable[Cell]) -> bool:
    """Tells whether a column has only crosses and blanks, so that a cross means yes."""
    return all(cell in ("", "x", "X") for cell in column)


def value_of(
    cell: Cell, attribute: Attribute, mark: str | None, delimiter: str
) -> Value | tuple[()]:
    """Returns the cell as an event would carry it, even if the pool will then refuse it.

    `mark` is the file's decimal mark, if it is known. Raises Unclear.
    """
    if attribute.numeric:
        return number_in(cell, attribute.limits, mark, delimiter)
    if isinstance(cell, int | float) and not isinstance(cell, Percent):
        return cell
    text = text_of(cell)
    if attribute.type == "text" and ERROR.fullmatch(text):
        # No attribute takes a list, and the text would pass for a value.
        return ()
    return _TRUTHS.get(text.casefold(), text) if attribute.type == "boolean" else text
