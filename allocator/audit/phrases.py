"""Text that keeps its times apart from its words, so that each renderer can write them its way."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Instant:
    """A time within a sentence. As a string it is in UTC, to the second."""

    time: str
    """The time in RFC 3339 form, in UTC."""

    def __str__(self) -> str:
        return f"{self.time[:10]} {self.time[11:19]} UTC"


class Phrase:
    """A sequence of strings and instants.

    `str` gives its plain text. So does an f-string, which therefore loses the instants: to make a
    longer phrase, pass this one to `Phrase` or to `joined`.
    """

    def __init__(self, *parts: "Words") -> None:
        self.parts: list[str | Instant] = []
        for part in parts:
            self.parts += part.parts if isinstance(part, Phrase) else [part]

    def __str__(self) -> str:
        return "".join(map(str, self.parts))

    def __bool__(self) -> bool:
        return any(self.parts)


Words = str | Instant | Phrase


def joined(separator: str, items: Iterable[Words]) -> Phrase:
    """Puts the separator between the items, as `str.join` does for strings."""
    parts = [part for item in items for part in (separator, item)]
    return Phrase(*parts[1:])
