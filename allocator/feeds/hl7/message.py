"""One HL7 message, split only as far as it is read. A missing part reads as empty."""

import hashlib
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from urllib.parse import quote

from allocator.events.incoming import Refusal
from allocator.feeds.hl7.text import Syntax, read_segments
from allocator.policy.feed_paths import FieldPath


class Segment:
    __slots__ = ("_fields", "name", "syntax")

    def __init__(self, line: str, syntax: Syntax) -> None:
        self._fields, self.syntax = line.split(syntax.field), syntax
        self.name = self._fields[0]
        if self.name == "MSH":
            # The separator is itself the first field.
            self._fields.insert(1, syntax.field)

    def raw(self, field: int) -> str:
        """As it was sent, with its delimiters and escapes."""
        return self._fields[field] if field < len(self._fields) else ""

    def repetitions(self, field: int) -> list[str]:
        """Each as it was sent, for `syntax` to read."""
        return self.raw(field).split(self.syntax.repetition)

    def sent(self, field: int, component: int = 1) -> str | None:
        """Of the first repetition. None for a null."""
        sent = self._fields[field] if field < len(self._fields) else ""
        if not sent or sent.isalnum():
            return sent if component == 1 else ""
        return self.syntax.part(sent.partition(self.syntax.repetition)[0], component)

    def text(self, field: int, component: int = 1) -> str:
        return self.sent(field, component) or ""

    def components(self, field: int) -> list[str]:
        """Of the first repetition."""
        return self.syntax.components(self.raw(field).partition(self.syntax.repetition)[0])

    def codes(self, field: int) -> list[tuple[str, str]]:
        """Returns a coded field's code and alternate code, if it has them, each with its system."""
        parts = [*self.components(field), "", "", "", "", "", ""]
        return [(parts[n], parts[n + 2]) for n in (0, 3) if parts[n]]

    def at(self, path: FieldPath) -> str | None:
        """None for a null."""
        repetitions = self.repetitions(path.field)
        if path.repetition > len(repetitions):
            return None if self.syntax.part(repetitions[0], 2) is None else ""
        return self.syntax.part(repetitions[path.repetition - 1], path.component, path.subcomponent)


ABSENT = Segment("", Syntax("|", "^", "~", "\\", "&", None))


class Group:
    """Consecutive segments."""

    __slots__ = ("_first", "segments")

    def __init__(self, segments: list[Segment]) -> None:
        self.segments = segments
        self._first = {segment.name: segment for segment in reversed(segments)}

    def first(self, name: str) -> Segment:
        return self._first.get(name, ABSENT)

    def split(self, name: str) -> list["Group"]:
        """Each segment of that name, with those up to the next."""
        starts = [n for n, segment in enumerate(self.segments) if segment.name == name]
        return [Group(self.segments[a:b]) for a, b in pairwise([*starts, len(self.segments)])]


class Message(Group):
    """Raises Refusal if it has no readable header."""

    def __init__(self, raw: bytes, notes: list[str]) -> None:
        syntax, self._lines = read_segments(raw, notes)
        super().__init__([Segment(line, syntax) for line in self._lines])
        self.header = self.segments[0]
        self.type = self.header.text(9).upper()
        if len(self.type) != 3 or not self.type.isalnum():
            raise Refusal("no_header", "no readable header: MSH-9 does not give a message type")
        self.trigger = (self.header.text(9, 2) or self.first("EVN").text(1)).upper()

    def opening(self, name: str) -> Segment:
        """Among the segments before the first patient."""
        found = next((s for s in self.segments if s.name in (name, "PID")), ABSENT)
        return found if found.name == name else ABSENT

    @property
    def facility(self) -> str:
        return self.header.text(4) or self.header.text(4, 2)

    def facilities(self) -> Iterator[str]:
        """Yields the sender's names, and then that of the facility where the patient is."""
        yield from self.header.components(4)[:2]
        yield self.first("PV1").text(3, 4)

    @property
    def source(self) -> str:
        return _source(self.facility[:40], self.header.text(3)[:40])

    @property
    def identity(self) -> str:
        """Senders reuse MSH-10, so the content counts too. Framing, line ends and MSH-7 do not."""
        header = self._lines[0].split(self.header.syntax.field, 7)
        content = "\r".join([*header[:6], *header[7:], *self._lines[1:]])
        return f"{self.header.text(10)[:200]}:{hashlib.sha256(content.encode()).hexdigest()[:20]}"


@lru_cache(maxsize=256)
def _source(facility: str, application: str) -> str:
    return f"hl7v2:{quote(facility, safe='')}/{quote(application, safe='')}"
