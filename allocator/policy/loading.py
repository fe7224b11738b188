"""Reads a policy file, and reports every mistake in it with its line."""

import logging
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from allocator.files import BadInput
from allocator.policy.attributes import Attribute
from allocator.policy.document import Document
from allocator.policy.fields import Range
from allocator.policy.model import Policy, PoolPolicy, key_name
from allocator.policy.review import review
from allocator.policy.scores import Bonus, Elapsed
from allocator.policy.tables import read_table


def load_policy(file: Path) -> Policy:
    """Returns the policy with its lookup tables read in. Raises BadInput.

    Whatever is doubtful in a table is logged as a warning. Python prints such a warning on
    standard error, as long as logging has not been set up.
    """
    document = Document(file)
    if not isinstance(document.data, dict):
        raise BadInput(f"{file}:1: not a policy; it needs `version` and `pools`")
    try:
        policy = _with_tables(Policy.model_validate(document.data), document)
    except ValidationError as error:
        causes: dict[str, str] = {}
        for detail in _root_causes(error.errors()):
            place, cause = document.locate(detail["loc"]), _cause(detail)
            causes.setdefault(
                place + str(detail["type"] == "missing" and cause), f"{place}: {cause}"
            )
        raise BadInput("\n".join(causes.values())) from None
    problems = [
        f"{document.locate(('pools', name, *path))}: {cause}"
        for name, pool in policy.pools.items()
        for path, cause in review(pool)
    ]
    if problems:
        raise BadInput("\n".join(problems))
    return policy


def _with_tables(policy: Policy, document: Document) -> Policy:
    data: dict[str, Any] = document.data
    for name, pool in policy.pools.items():
        for lookup_name, lookup in pool.lookups.items():
            place = document.locate(("pools", name, "lookups", lookup_name))
            table = document.file.parent / lookup.table
            keys, values = pool.attributes.get(lookup.source), _expected(pool, lookup_name)
            try:
                rows, remarks = read_table(table, lookup_name, lookup, keys, values)
            except BadInput as error:
                raise BadInput(f"{place}: {error}") from None
            for remark in remarks:
                logging.getLogger(__name__).warning("%s: %s", place, remark)
            data["pools"][name]["lookups"][lookup_name]["rows"] = rows
    return Policy.model_validate(data)


def _expected(pool: PoolPolicy, name: str) -> Attribute | None:
    """Returns a lookup's declared attribute, or a number's if the pool uses it as a number."""
    if name in pool.attributes:
        return pool.attributes[name]
    if name == pool.located_by:
        return Attribute(type="text")
    terms = [term for score in pool.scores.values() for term in score]
    as_numbers = [
        *(n for term in terms if not isinstance(term, Bonus | Elapsed) for n in term.reads),
        *(n for one in pool.conditions for _, n, test in one.tests(()) if isinstance(test, Range)),
        *(key_name(key) for one in (None, *pool.categories) for key in pool.priority_of(one)),
    ]
    return Attribute(type="number") if name in as_numbers else None


def _root_causes(details: list[ErrorDetails]) -> list[ErrorDetails]:
    """Leaves out that a list is too short when that is only because its items were refused."""
    parents = {detail["loc"][:end] for detail in details for end in range(len(detail["loc"]))}
    return [d for d in details if d["type"] != "too_short" or d["loc"] not in parents]


def _cause(detail: ErrorDetails) -> str:
    if detail["type"] == "extra_forbidden":
        return f"unknown key {detail['loc'][-1]!r}"
    if detail["type"] == "missing":
        return f"{detail['loc'][-1]!r} is missing"
    if detail["input"] is None:
        return "has no value"
    if detail["loc"][-1] == "ratio" and detail["type"] != "value_error":
        return "should be a list of two names"
    if detail["type"] in ("tuple_type", "too_short"):
        return "should be a list of one or more"
    if detail["type"] in ("model_type", "dict_type"):
        return "should be a mapping of keys to values"
    return detail["msg"].removeprefix("Value error, ").removeprefix("Input ")
