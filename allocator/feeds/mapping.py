"""A pool's `feed` section, arranged for decoding."""

from collections.abc import Callable, Iterable, Sequence
from datetime import tzinfo
from typing import Any
from zoneinfo import ZoneInfo

from allocator.policy.attributes import Attribute
from allocator.policy.feed import Feed, Source, class_word
from allocator.policy.feed_paths import FieldPath, field_path, resource_of

Expression = Callable[[dict[str, Any]], list[Any]]
Coded = tuple[str, str]
"""A code, and its coding system if the sender names one."""
PERSONAL = ("age", "birth_date", "sex", "postal_code")
_SETTINGS = {
    "emergency": "emergency",
    **dict.fromkeys(("inpatient", "obstetrics", "obsenc", "ss"), "inpatient"),
    **dict.fromkeys(("outpatient", "recurring", "preadmit", "c", "fld", "hh", "vr"), "clinic"),
}
"""For each class that HL7's table 0004 or FHIR's ActEncounterCode has."""


class Mapping:
    def __init__(
        self, pool: str, feed: Feed, declared: dict[str, Attribute], locating: Sequence[str] = ()
    ) -> None:
        self.pool, self.feed, self.declared = pool, feed, declared
        self.locating = locating
        """The attributes that name a patient's site. Even a visit outside `only` gives them."""
        self._zone = ZoneInfo(feed.timezone) if feed.timezone else None
        self._zones = {name.casefold(): ZoneInfo(z) for name, z in (feed.timezones or {}).items()}
        self._words = {code.casefold(): word for code, word in (feed.classes or {}).items()}
        self._systems: dict[str, set[str]] = {}
        self.built_in: list[tuple[str, str]] = []
        self.fields: list[tuple[str, FieldPath]] = []
        self.expressions: dict[str, list[tuple[str, Expression]]] = {}
        """By the type of resource that each reads."""
        self.results: dict[str, list[str]] = {}
        self.diagnoses: dict[str, tuple[str, ...]] = {}
        self._factors: dict[str, dict[str, float]] = {}
        for name, origin in feed.attributes.items():
            if name not in declared:
                continue
            if isinstance(origin, Source):
                self._add(name, origin)
            else:
                self.built_in.append((name, origin))
        own = {name for name, fact in self.built_in if fact in PERSONAL}
        self.of_pid = own | {
            n for n, path in self.fields if path.segment == "PID" and path.field != 18
        }
        self.of_patient = own | {name for name, _ in self.expressions.get("Patient", ())}
        """The attributes that belong to the person, in HL7 and in FHIR."""
        only = feed.only
        self._facilities = _folded(feed.facilities or ())
        self._classes = _folded(map(self.class_word, (only and only.patient_class) or ()))
        self.deaths = _folded(feed.deaths or ())
        self.need = "order" if feed.orders else "bed" if feed.release_on_leaving else ""
        self.wards = _folded((only and only.location) or ())
        self.orders = _folded(feed.orders or ())
        self.unit = _folded(feed.release_on_leaving or ())
        self._kept = _folded(feed.keep_unit_at or ())

    def _add(self, name: str, source: Source) -> None:
        for code in source.observation or ():
            self.results.setdefault(code, []).append(name)
        if source.system:
            self._systems[name] = _folded(source.system)
        if source.unit:
            self._factors[name] = {_unit(unit): by for unit, by in source.factors.items()}
        if source.diagnosis:
            self.diagnoses[name] = tuple(map(_diagnosis, source.diagnosis))
        if source.hl7:
            self.fields.append((name, field_path(source.hl7)))
        if source.fhir:
            compiled = name, _compile(source.fhir)
            self.expressions.setdefault(resource_of(source.fhir), []).append(compiled)

    def zone(self, facility: Iterable[str]) -> tzinfo | None:
        """Returns the zone of the first of a facility's names that has one, or else the feed's."""
        names = (name.casefold() for name in facility) if self._zones else ()
        return next((self._zones[name] for name in names if name in self._zones), self._zone)

    def observed(self, codes: Iterable[Coded]) -> dict[str, str]:
        """Returns each attribute that a result with any of these codes gives, with that code."""
        found: dict[str, str] = {}
        for code, system in codes:
            for name in self.results.get(code, ()):
                if self._is_meant(name, system):
                    found.setdefault(name, code)
        return found

    def diagnosed(self, codes: Iterable[Coded]) -> list[str]:
        """Returns the attributes that a diagnosis with any of these codes makes true."""
        sent = [(_diagnosis(code), system) for code, system in codes]
        return [
            name
            for name, starts in self.diagnoses.items()
            if any(
                code.startswith(starts) and self._is_meant(name, system) for code, system in sent
            )
        ]

    def _is_meant(self, name: str, system: str) -> bool:
        return not system or name not in self._systems or system.casefold() in self._systems[name]

    def ordered(self, codes: Iterable[str]) -> str:
        """The first of an order's codes that asks for a unit, if any does."""
        return next((code for code in codes if code.casefold() in self.orders), "")

    def factor(self, name: str, spellings: Iterable[str]) -> float | None:
        """What a result in this unit is multiplied by. None if the feed does not take the unit."""
        if name not in self._factors:
            return 1
        factors = self._factors[name]
        sent = [_unit(spelling) for spelling in spellings if spelling] or [""]
        return next((factors[unit] for unit in sent if unit in factors), None)

    def listens_to(self, facility: Iterable[str]) -> bool:
        """`facility` has each name by which the sender is known."""
        return not self._facilities or not self._facilities.isdisjoint(_folded(facility))

    def class_word(self, code: str) -> str:
        return self._words.get(code.casefold()) or class_word(code)

    def of_class(self, code: str) -> dict[str, Any]:
        """Describes a patient class, as fields of an event's `visit`."""
        word = self.class_word(code).casefold()
        visit = {"need": self.need, "setting": _SETTINGS.get(word)}
        if self._classes:
            side = (
                "inside" if word in self._classes else "outside" if word in _SETTINGS else "unknown"
            )
            visit["only_class"] = side
        return {key: value for key, value in visit.items() if value}

    def of_place(self, ward: Iterable[str]) -> dict[str, Any]:
        """Describes a place by all of its names, as fields of an event's `visit`."""
        names, place = _folded(ward), {}
        if self.unit and names:
            kept = "kept" if names & self._kept else "elsewhere"
            place["place"] = "unit" if names & self.unit else kept
        if self.wards:
            # A place where the unit is kept is neither inside nor outside.
            unknown = "unknown" if not names or names & self._kept else "outside"
            place["only_location"] = "inside" if names & self.wards else unknown
        return place


def _folded(names: Iterable[str]) -> set[str]:
    return {name.casefold() for name in names if name}


def _diagnosis(code: str) -> str:
    return code.replace(".", "").casefold()


def _unit(spelling: str) -> str:
    return spelling.strip().casefold().replace("\N{GREEK SMALL LETTER MU}", "u")


def _compile(expression: str) -> Expression:
    import fhirpathpy
    from fhirpathpy.models import models

    # Without the model, fhirpathpy finds nothing in a choice such as `value.ofType(Quantity)`.
    compiled: Any = fhirpathpy.compile(expression, models["r4"])

    def evaluate(resource: dict[str, Any]) -> list[Any]:
        found = list(compiled(resource))
        # fhirpathpy returns the failure of single() as if it were a result.
        if any(isinstance(one, dict) and "$error" in one for one in found):
            raise ValueError("more than one value")
        return found

    return evaluate
