"""A YAML 1.2 file as plain data that remembers the line of each part."""

import pathlib
import re
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, SequenceNode

from allocator.files import BadInput, read_text
from allocator.policy.conditions import Path

# Aliases can make a small file expand without end.
_MOST_COPIES = 50_000
_DEEPEST = 100
_TOO_DEEP = f"nested too deeply: the limit is {_DEEPEST} levels"
_TOO_MANY = f"aliases repeat too much: the limit is {_MOST_COPIES:,} parts"
_DECIMAL = re.compile(r"[+-]?(0|[1-9][\d_]*)?(\.\d*)?([eE][+-]?\d+)?")


class Document:
    """Raises BadInput for broken YAML, a repeated key or a key with no value."""

    def __init__(self, file: pathlib.Path, text: str | None = None) -> None:
        """With `text`, that is read in place of what the file has."""
        self.file = file
        self._lines: dict[Path, int] = {(): 1}
        self._seen: set[Node] = set()
        self._copies = 0
        try:
            root = YAML(typ="safe", pure=True).compose(read_text(file) if text is None else text)
        except MarkedYAMLError as error:
            line = error.problem_mark.line + 1
            cause = " ".join(filter(None, [error.context, error.problem]))
            raise BadInput(f"{file}:{line}: not valid YAML: {cause}") from None
        except RecursionError:
            raise BadInput(f"{file}: {_TOO_DEEP}") from None
        except YAMLError as error:
            raise BadInput(f"{file}: not valid YAML: {str(error).splitlines()[0]}") from None
        self.data: Any = None if root is None else self._plain(root, ())

    def locate(self, path: Path) -> str:
        """`file:line: dotted.path` for the deepest part of `path` that the file has."""
        found: Path = ()
        for step in path:
            if (*found, step) in self._lines:
                found = (*found, step)
        dotted = "".join(f"[{s}]" if isinstance(s, int) else f".{s}" for s in found).lstrip(".")
        return f"{self.file}:{self._lines[found]}" + (f": {dotted}" if dotted else "")

    def _plain(self, node: Node, path: Path) -> Any:
        self._copies += node in self._seen
        self._seen.add(node)
        if len(path) > _DEEPEST or self._copies > _MOST_COPIES:
            cause = _TOO_DEEP if len(path) > _DEEPEST else _TOO_MANY
            raise BadInput(f"{self.file}:{node.start_mark.line + 1}: {cause}")
        if isinstance(node, MappingNode):
            return self._mapping(node, path)
        if isinstance(node, SequenceNode):
            for index, item in enumerate(node.value):
                self._lines[(*path, index)] = item.start_mark.line + 1
            return [self._plain(item, (*path, index)) for index, item in enumerate(node.value)]
        kind, text = str(node.tag).rpartition(":")[2], node.value
        if kind == "null":
            return None
        if kind == "bool":
            return text.lower() in ("true", "yes", "y", "on")
        # A code such as 02139, or a prefix such as 250.10, stays text, so that it keeps its zero.
        if kind == "float" and "starts_with" in path[-2:]:
            return text
        if kind in ("int", "float") and _DECIMAL.fullmatch(text):
            try:
                return int(text) if kind == "int" else float(text)
            except ValueError:
                return text
        return text

    def _mapping(self, node: MappingNode, path: Path) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key, value in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key.value, str):
                raise BadInput(f"{self.file}:{line}: a key must be plain text")
            if key.value in own:
                raise BadInput(f"{self.file}:{line}: the key {key.value!r} is repeated")
            # Usually a slip of indentation, which under `not:` would reverse a condition.
            if value.value == "" and str(value.tag).endswith(":null"):
                raise BadInput(f"{self.file}:{line}: the key {key.value!r} has no value")
            self._lines[(*path, key.value)] = line
            content = self._plain(value, (*path, key.value))
            if key.value != "<<":
                own[key.value] = content
                continue
            for base in content if isinstance(content, list) else [content]:
                if not isinstance(base, dict):
                    raise BadInput(f"{self.file}:{line}: << needs a mapping")
                merged = base | merged
        return merged | own
