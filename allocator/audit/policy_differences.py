"""How two policies differ, in words. It walks the models, so no key can be left out."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from pydantic import BaseModel

from allocator.policy.conditions import Condition
from allocator.policy.description import describe_priority
from allocator.policy.fields import show
from allocator.policy.model import CategoryPolicy, PoolPolicy

_MOST_ROWS = 10


class _Part(NamedTuple):
    """A part of a pool's policy."""

    value: Any
    written: Any
    """As in the file, where a duration has its unit."""
    key: str = ""

    def parts(self) -> dict[str, "_Part"] | None:
        """By key or by name. None for what reads best as a whole."""
        value, written = self.value, self.written
        if isinstance(value, BaseModel) and not isinstance(value, Condition):
            keys = {field.alias or name: name for name, field in type(value).model_fields.items()}
            items = {key: getattr(value, name) for key, name in keys.items()}
        elif isinstance(value, Mapping):
            items, written = dict(value), dict(zip(value, written.values(), strict=True))
        elif isinstance(value, tuple) and value and isinstance(value[0], CategoryPolicy):
            items = {category.name: category for category in value}
            written = dict(zip(items, written, strict=True))
        else:
            return None
        return {
            str(key): _Part(item, written.get(key, item), str(key)) for key, item in items.items()
        }

    def words(self) -> str:
        value = self.value
        if isinstance(value, Condition):
            return f'"{str(value) or "everyone"}"'
        if value is None or value == ():
            return "none"
        if isinstance(value, tuple) and self.key == "priority":
            return f'"{describe_priority(value)}"'
        if (parts := self.parts()) is not None:
            if isinstance(value, Mapping) and len(parts) > _MOST_ROWS:
                return f"{len(parts):,} entries"
            shown = (f"{key}: {part.words()}" for key, part in parts.items() if self._sets(key))
            return f"{{{', '.join(shown)}}}"
        if isinstance(value, tuple) and isinstance(self.written, list):
            return f"[{', '.join(item.words() for item in self.items())}]"
        return show(self.written)

    def items(self) -> list["_Part"]:
        pairs = zip(self.value, self.written, strict=True)
        return [_Part(value, written) for value, written in pairs]

    def _sets(self, key: str) -> bool:
        model = self.value
        return not isinstance(model, BaseModel) or key in model.model_dump(exclude_defaults=True)


def differences(old: PoolPolicy, new: PoolPolicy) -> list[str]:
    """A sentence for each."""
    written = (
        pool.model_copy(update={"attributes": pool.written_attributes()}) for pool in (old, new)
    )
    was, now = (_Part(pool, pool.model_dump(mode="json")) for pool in written)
    return list(_compare((), was, now))


def _compare(path: tuple[str, ...], old: _Part, new: _Part) -> Iterator[str]:
    if old.value == new.value:
        return
    place, before, after = " > ".join(path), old.parts(), new.parts()
    if before is not None and after is not None and type(old.value) is type(new.value):
        found = list(_compare_parts(path, before, after))
        kept = [key for key in before if key in after]
        if isinstance(old.value, tuple) and kept != list(after):
            found.append(f"{place}: the order was {', '.join(before)}, and is {', '.join(after)}.")
        if path[-1:] == ("rows",) and len(found) > _MOST_ROWS:
            found[_MOST_ROWS:] = [f"{place}: {len(found) - _MOST_ROWS:,} more differ."]
        yield from found
    elif _are_sections(old.value, new.value):
        yield from _compare_lists(path, old.items(), new.items())
    elif (was := old.words()) != (now := new.words()):
        yield f"{place} changes from {was} to {now}."
    else:
        yield f"{place} is written another way: {old.written} becomes {new.written}."


def _compare_parts(
    path: tuple[str, ...], before: dict[str, _Part], after: dict[str, _Part]
) -> Iterator[str]:
    for key in before | after:
        place = " > ".join((*path, key))
        if key not in after:
            yield f"{place} is removed. It was {before[key].words()}."
        elif key not in before:
            yield f"{place} is added: {after[key].words()}."
        else:
            yield from _compare((*path, key), before[key], after[key])


def _compare_lists(path: tuple[str, ...], old: list[_Part], new: list[_Part]) -> Iterator[str]:
    """Of terms, bands or weights, which have no names."""
    was, now = [one.value for one in old], [one.value for one in new]
    place = " > ".join(path)
    if len(old) == len(new):
        for number, pair in enumerate(zip(old, new, strict=True), 1):
            yield from _compare((*path, f"item {number}"), *pair)
        return
    gone = [
        one for n, one in enumerate(old) if was[: n + 1].count(one.value) > now.count(one.value)
    ]
    come = [
        one for n, one in enumerate(new) if now[: n + 1].count(one.value) > was.count(one.value)
    ]
    yield from (f"{place} loses {one.words()}." for one in gone)
    yield from (f"{place} gains {one.words()}." for one in come)


def _are_sections(*values: Any) -> bool:
    return all(
        isinstance(items, tuple)
        and all(isinstance(one, BaseModel) and len(type(one).model_fields) > 1 for one in items)
        for items in values
    )
