"""Conditions on a patient's values: eligibility, points and lottery weights."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, ConfigDict, Discriminator, Field, Tag
from pydantic.json_schema import SkipJsonSchema

from allocator.policy.attributes import Attribute
from allocator.policy.fields import Name, Range, Section, Value, fold, one_or_more, show

Predicate = Callable[[Mapping[str, Any]], bool]
Path = tuple[str | int, ...]
Declared = Mapping[str, Attribute]
Fold = Callable[[str], str]


def undeclared(name: str, known: Iterable[str]) -> str:
    """Says that a policy uses a name that is not among the known ones."""
    return f"{name!r} is not a declared attribute (declared: {', '.join(known) or 'none'})"


class Prefix(Section):
    """Texts that begin in one of these ways."""

    starts_with: Annotated[
        tuple[Name, ...],
        Field(min_length=1),
        BeforeValidator(one_or_more, json_schema_input_type=str | list[str]),
    ]

    def __str__(self) -> str:
        return f"starts with {' or '.join(self.starts_with)}"


Test = Range | Prefix | tuple[Value, ...] | Value


def _shape(test: Any) -> str:
    if isinstance(test, Prefix) or (isinstance(test, dict) and "starts_with" in test):
        return "<prefix>"
    if isinstance(test, dict | Range):
        return "<range>"
    if not isinstance(test, list | tuple):
        return "<value>"
    return "<all>" if test and isinstance(test[0], dict | Condition) else "<list>"


class Condition(Section):
    """Tests on attributes, all of which must hold. A test on a missing value fails."""

    model_config = ConfigDict(extra="allow")
    # `all` is told by its shape and is no field, as a policy of format 1 may so name an attribute.
    __pydantic_extra__: dict[
        str,
        Annotated[
            Annotated[Range, Tag("<range>")]
            | Annotated[Prefix, Tag("<prefix>")]
            | Annotated[tuple[Value, ...], Tag("<list>"), Field(min_length=1)]
            | Annotated[Value, Tag("<value>")]
            | Annotated[SkipJsonSchema[tuple["Condition", ...]], Tag("<all>")],
            Discriminator(_shape),
        ],
    ] = Field(init=False)

    any_of: Annotated[tuple["Condition", ...], Field(min_length=1)] | None = Field(
        None, alias="any"
    )
    """Holds if one of these does."""
    negated: "Condition | None" = Field(None, alias="not")
    """Holds if this does not."""

    def tests(self, path: Path = ()) -> Iterator[tuple[Path, str, Test]]:
        """Every test at any depth, with its place and its attribute."""
        for key, content in self._entries():
            if key == "not":
                yield from content.tests((*path, key))
            elif key == "any" or _is_all(key, content):
                for index, inner in enumerate(content):
                    yield from inner.tests((*path, key, index))
            else:
                yield (*path, key), key, content

    @property
    def reads(self) -> list[str]:
        return list(dict.fromkeys(name for _, name, _ in self.tests()))

    def parts(self) -> list["Condition"]:
        """The conditions that must all hold, each a single test, an `any` or a `not`."""
        return [Condition.model_validate({key: content}) for key, content in self._parts()]

    def compile(self, declared: Declared, fold: Fold = fold) -> Predicate:
        parts = []
        for key, content in self._parts():
            if key == "any":
                parts.append(_either([option.compile(declared, fold) for option in content]))
            elif key == "not":
                parts.append(_opposite(content.compile(declared, fold)))
            else:
                parts.append(compile_test(key, content, declared[key], fold))
        return parts[0] if len(parts) == 1 else _every(parts)

    def __str__(self) -> str:
        return " and ".join(_words(key, content) for key, content in self._parts())

    def __eq__(self, other: object) -> bool:
        # Pydantic compares the extra keys twice, which doubles the time with each nested `all`.
        return isinstance(other, Condition) and dict(self._entries()) == dict(other._entries())

    def __hash__(self) -> int:
        return hash(frozenset(self._entries()))

    def _entries(self) -> list[tuple[str, Any]]:
        entries = [*self.__pydantic_extra__.items(), ("any", self.any_of), ("not", self.negated)]
        return [(key, content) for key, content in entries if content is not None]

    def _parts(self) -> Iterator[tuple[str, Any]]:
        for key, content in self._entries():
            if _is_all(key, content):
                yield from (part for inner in content for part in inner._parts())
            else:
                yield key, content


def _is_all(key: str, content: Any) -> bool:
    return key == "all" and _shape(content) == "<all>"


def listed(test: Prefix | tuple[Value, ...] | Value) -> tuple[Value, ...]:
    """The values that a test names."""
    if isinstance(test, Prefix):
        return test.starts_with
    return test if isinstance(test, tuple) else (test,)


def compile_test(name: str, test: Test, attribute: Attribute, fold: Fold = fold) -> Predicate:
    if isinstance(test, Range):
        low, high = test.closed()
        return lambda values: name in values and low <= values[name] <= high
    if isinstance(test, Prefix):
        starts = tuple(map(fold, test.starts_with))
        return lambda values: name in values and fold(values[name]).startswith(starts)
    allowed = frozenset(attribute.read(value) for value in listed(test))
    if attribute.type != "text" or attribute.values:
        return lambda values: values.get(name) in allowed
    texts = frozenset(fold(str(text)) for text in allowed)
    return lambda values: name in values and fold(values[name]) in texts


# Plain loops, which take a third of the time of `all` and `any` over a generator.
def _every(parts: list[Predicate]) -> Predicate:
    def holds(values: Mapping[str, Any]) -> bool:
        for part in parts:  # noqa: SIM110
            if not part(values):
                return False
        return True

    return holds


def _either(parts: list[Predicate]) -> Predicate:
    def holds(values: Mapping[str, Any]) -> bool:
        for part in parts:  # noqa: SIM110
            if part(values):
                return True
        return False

    return holds


def _opposite(holds: Predicate) -> Predicate:
    return lambda values: not holds(values)


def _words(key: str, content: Any) -> str:
    if key == "any":
        return f"({', or '.join(map(str, content))})"
    if key == "not":
        return f"not ({content})"
    if isinstance(content, Prefix):
        return f"{key} {content}"
    values = content if isinstance(content, Range) else " or ".join(map(show, listed(content)))
    return f"{key} is {values}"
