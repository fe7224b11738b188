"""SYSTEM.json and MATCHING.json."""

import json
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from allocator.cli.output.printing import complain
from allocator.files import BadInput, read_text
from allocator.reserve import Category, InvalidSystem, Patient, ReserveSystem
from allocator.roster.similar_ids import some_of

_FIELDS = [field.name for field in fields(Category)]
_REQUIRED = ("name", "units", "priority")
_WHOLE_NUMBER = re.compile(r"\s*(-?[0-9]{1,30})(\.0)?\s*")
_BOOLEANS = {"true": True, "false": False}

SystemFile = Annotated[
    Path, typer.Argument(metavar="SYSTEM.json", help="A reserve system; - is standard input.")
]


def require_known(kind: str, name: str, choices: Sequence[str]) -> None:
    if name not in choices:
        raise BadInput(f"unknown {kind} {name!r}: choose from {', '.join(choices)}")


def read_system(path: Path) -> ReserveSystem:
    """Raises BadInput. An unknown key beside `categories` is passed over with a warning."""
    document = _read_object(path)
    if not isinstance(document.get("categories"), list):
        raise BadInput(f'{path}: a system needs "categories", a list')
    for key in document:
        if key not in ("patients", "categories", "holders", "sites", "reach"):
            complain(f"{path}: ignoring the unknown key {key!r}")
    try:
        categories = [_category(entry, n) for n, entry in enumerate(document["categories"], 1)]
        system = ReserveSystem(categories, document.get("patients"), document.get("holders", ()))
        if document.get("sites") is not None or document.get("reach"):
            system = _with_sites(path, system, document.get("sites"), document.get("reach"))
    except InvalidSystem as error:
        raise BadInput(f"{path}: {error}") from None
    # The keys of a JSON object are text, so a matching could not tell these two apart.
    everyone = (*system.baseline, *system.holders)
    texts = {patient for patient in everyone if isinstance(patient, str)}
    for patient in everyone:
        if isinstance(patient, int) and str(patient) in texts:
            raise BadInput(f'{path}: patient {patient} is also written "{patient}": use one form')
    return system


def read_matching(
    path: Path, system: ReserveSystem
) -> tuple[dict[Patient, str], dict[Patient, str] | None]:
    """Reads what `solve --json` prints, or its `assignments` alone. Raises BadInput.

    It returns the assignments, and the sites if the file has them.
    """
    document = _read_object(path)
    bare = not document.keys() & {"assignments", "rule", "unassigned", "cutoffs"}
    written, placed = (document, None) if bare else map(document.get, ("assignments", "sites"))
    if not isinstance(written, dict):
        raise BadInput(f'{path}: a matching needs "assignments", from patient to category name')
    if not isinstance(placed, dict | None):
        raise BadInput(f'{path}: "sites" must be an object, from patient to the name of a site')
    patients = {str(patient): patient for patient in system.baseline}

    def names(given: dict[str, Any], kind: str) -> dict[Patient, str]:
        for key, name in given.items():
            if not isinstance(name, str | None):
                found = f"{json.dumps(name):.40}"
                raise BadInput(f"{path}: patient {key!r} needs a {kind} name or null, not {found}")
        return {patients.get(key, key): name for key, name in given.items() if name is not None}

    return names(written, "category"), None if placed is None else names(placed, "site")


def _with_sites(path: Path, system: ReserveSystem, sites: Any, reach: Any) -> ReserveSystem:
    if isinstance(sites, dict):
        sites = {name: _whole(units) for name, units in sites.items()}
    if isinstance(reach, dict):
        patients = {str(patient): patient for patient in system.baseline}
        # A misspelt id would otherwise let its patient go anywhere, without a word.
        if unknown := [key for key in reach if key not in patients]:
            complain(f"{path}: reach names {some_of(unknown)}, whom no category ranks")
        reach = {patients.get(key, key): one for key, one in reach.items() if one is not None}
    return replace(system, sites=sites, reach=reach)


def _whole(value: Any) -> Any:
    """Reads a whole number that was written as text or as 2.0, and leaves anything else alone."""
    found = _WHOLE_NUMBER.fullmatch(str(value))
    return int(found[1]) if found else value


def _category(entry: Any, number: int) -> Category:
    if not isinstance(entry, dict):
        raise InvalidSystem(f"category {number} must be an object with {', '.join(_REQUIRED)}")
    where = f"category {entry.get('name') or number!r}"
    for key in entry:
        if key not in _FIELDS:
            raise InvalidSystem(f"{where}: unknown key {key!r}: choose from {', '.join(_FIELDS)}")
    given = {key: value for key, value in entry.items() if value is not None}
    for key in _REQUIRED:
        if key not in given:
            raise InvalidSystem(f"{where} has no {key}")
    for key in ("units", "stage"):
        given[key] = _whole(given.get(key))
    if isinstance(flag := given.get("preferential"), str):
        given["preferential"] = _BOOLEANS.get(flag.strip().lower(), flag)
    return Category(**given)


def _read_object(path: Path) -> dict[str, Any]:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found = dict(pairs)
        if len(found) < len(pairs):
            ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
            raise ValueError(f"{key!r} is listed more than once")
        return found

    text = read_text(path)
    try:
        document = json.loads(text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        raise BadInput(f"{path}:{error.lineno}:{error.colno}: broken JSON: {error.msg}") from None
    except ValueError as error:
        raise BadInput(f"{path}: {error}") from None
    except RecursionError:
        raise BadInput(f"{path}: nested too deep") from None
    if not isinstance(document, dict):
        raise BadInput(f"{path}: expected a JSON object, in braces")
    return document
