"""The `feed` section of a pool: how HL7 v2 and FHIR messages reach it."""

import zoneinfo
from collections.abc import Iterator, Mapping
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from allocator.policy.attributes import Attribute
from allocator.policy.conditions import Path
from allocator.policy.feed_paths import checked_fhirpath, checked_field
from allocator.policy.fields import Name, Number, Section, added, one_or_more, show

PATIENT_CLASSES = {
    "inpatient": ("I", "IMP", "ACUTE", "NONAC"),
    "outpatient": ("O", "AMB"),
    "emergency": ("E", "EMER"),
    "preadmit": ("P", "PRENC"),
    "recurring": ("R",),
    "obstetrics": ("B",),
}
"""The word for each code of PV1-2 and of `Encounter.class`."""
_CLASS_WORDS = {code: word for word, codes in PATIENT_CLASSES.items() for code in codes}


def class_word(code: str) -> str:
    """Returns the word for a standard code of a patient class, and any other code as it is."""
    return _CLASS_WORDS.get(code.upper(), code)


def _known_class(name: str) -> str:
    if (word := class_word(name).lower()) not in PATIENT_CLASSES:
        raise ValueError(f"{name!r} is not one of {', '.join(PATIENT_CLASSES)}")
    return word


def _zone(name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone such as Europe/London") from None
    return name


_LISTED = BeforeValidator(one_or_more, json_schema_input_type=str | int | list[str | int])
Names = Annotated[tuple[Name, ...], Field(min_length=1), _LISTED]
Spellings = Annotated[tuple[str, ...], Field(min_length=1), _LISTED]
Factors = Annotated[dict[str, Annotated[Number, Field(gt=0)]], Field(min_length=1)]
Unit = Annotated[
    Annotated[Spellings, Tag("<spellings>")] | Annotated[Factors, Tag("<factors>")],
    Discriminator(lambda unit: "<factors>" if isinstance(unit, dict) else "<spellings>"),
]
Zone = Annotated[str, AfterValidator(_zone)]
BuiltIn = Literal[
    "age", "sex", "birth_date", "postal_code", "patient_class", "location", "facility"
]


class Source(Section):
    """Where the messages have a value."""

    observation: Names | None = None
    """The codes of a result: OBX-3, or the code of an Observation or of a component."""
    unit: Unit | None = None
    """The spellings of the unit that the result must be in, or each with a factor to apply."""
    hl7: Annotated[str, AfterValidator(checked_field)] | None = None
    """A field of ADT messages, such as PV1-3.1."""
    fhir: Annotated[str, AfterValidator(checked_fhirpath)] | None = None
    """A FHIRPath expression on a Patient, an Encounter or an Observation."""
    diagnosis: Names | None = added()
    """The beginnings of the codes, in DG1 or a Condition, that make a boolean true."""
    system: Names | None = added()
    """The coding systems that the codes of the observation or the diagnosis are in."""

    @model_validator(mode="after")
    def _names_a_place(self) -> Self:
        if not (self.observation or self.hl7 or self.fhir or self.diagnosis):
            raise ValueError("needs observation, hl7 or fhir, or else diagnosis")
        if self.unit and not self.observation:
            raise ValueError("unit is for an observation")
        if self.system and not (self.observation or self.diagnosis):
            raise ValueError("system is for an observation or a diagnosis")
        return self

    @property
    def factors(self) -> dict[str, float]:
        return self.unit if isinstance(self.unit, dict) else dict.fromkeys(self.unit or (), 1)

    def __str__(self) -> str:
        places, system = [], f" of {_either(self.system)}" if self.system else ""
        if self.diagnosis:
            places.append(f"whether a diagnosis starts with {_either(self.diagnosis)}{system}")
        if self.observation:
            units = tuple(
                (name or "no unit") + ("" if factor == 1 else f" (times {show(factor)})")
                for name, factor in self.factors.items()
            )
            unit = f" in {_either(units)}" if units else ""
            places.append(f"observation {_either(self.observation)}{system}{unit}")
        places += [f"{self.hl7} of HL7 ADT messages"] if self.hl7 else []
        places += [f"{self.fhir} in FHIR"] if self.fhir else []
        return ", or ".join(places)


Origin = Annotated[
    Annotated[BuiltIn, Tag("<word>")] | Annotated[Source, Tag("<source>")],
    Discriminator(lambda origin: "<source>" if isinstance(origin, dict | Source) else "<word>"),
]


class Only(Section):
    """The visits that count. A transfer in is an arrival, and a transfer out a departure."""

    patient_class: Names | None = None
    """Words such as inpatient, or the sender's codes."""
    location: Names | None = None
    """Wards: PV1-3.1, or the name or id of an Encounter's current location."""

    @model_validator(mode="after")
    def _narrows(self) -> Self:
        if not (self.patient_class or self.location):
            raise ValueError("needs patient_class or location")
        return self


class Feed(Section):
    """How HL7 v2 and FHIR messages reach this pool."""

    facilities: Names | None = None
    """The sending facilities to listen to. All, by default."""
    timezone: Zone | None = None
    """For times that carry no zone. UTC, by default."""
    authority: Name | None = None
    """The assigning authority to prefer among a patient's ids in PID-3."""
    identifier_system: Annotated[str, Field(min_length=1, max_length=500)] | None = None
    """The FHIR identifier system that has the same ids as `authority`."""
    only: Only | None = None
    attributes: dict[Name, Origin] = {}
    production_only: bool = added(False)
    """Ignores messages marked as training, debugging or test data."""
    identifier_type: Name | None = added()
    """The type of id to prefer: PID-3.5, or the code of `Identifier.type`."""
    bare_ids: Literal["facility", "authority"] | None = added()
    """An id with no authority takes the sending facility's name, or the feed's `authority`."""
    orders: Names | None = added()
    """The arrival is an order with one of these codes, and not the admission."""
    release_on_leaving: Names | None = added()
    """A transfer from these locations to any other is a departure."""
    keep_unit_at: Names | None = added()
    """A patient who goes from the unit to one of these locations counts as still in it."""
    record_occupants: bool = added(False)
    """Whoever enters the unit without one is given a recorded one."""
    deaths: Names | None = added()
    """The discharge dispositions that mean a death: PV1-36, or `dischargeDisposition`."""
    classes: dict[Name, Annotated[str, AfterValidator(_known_class)]] | None = added()
    """The sender's own codes for a patient class, each with its word, such as inpatient."""
    timezones: dict[Name, Zone] | None = added()
    """The zone of each sending facility that is not in `timezone`."""

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if self.bare_ids == "authority" and not self.authority:
            raise ValueError("bare_ids: authority needs the feed's authority")
        if self.keep_unit_at and not (
            self.release_on_leaving or (self.only and self.only.location)
        ):
            raise ValueError("keep_unit_at needs release_on_leaving, or a location under only")
        if self.record_occupants and not self.release_on_leaving:
            raise ValueError("record_occupants needs release_on_leaving, which names the unit")
        return self

    def problems(self, declared: Mapping[str, Attribute]) -> Iterator[tuple[Path, str]]:
        """Each mistake that the pool's attributes reveal, with its place in the pool's section."""
        for name, origin in self.attributes.items():
            place = ("feed", "attributes", name)
            if name not in declared:
                known = ", ".join(declared) or "none"
                yield place, f"{name!r} is not a declared attribute (declared: {known})"
            elif origin == "age" and not declared[name].numeric:
                yield place, f"an age is a number, and {name} is {declared[name].type}"
            elif origin in ("sex", "patient_class", "facility") and declared[name].type != "text":
                yield place, f"{origin} is text, and {name} is {declared[name].type}"
            elif origin == "birth_date" and declared[name].type not in ("date", "text"):
                yield place, f"a birth date is a date, and {name} is {declared[name].type}"
            elif isinstance(origin, str):
                continue
            elif origin.diagnosis and declared[name].type != "boolean":
                yield place, f"a diagnosis is true or false, and {name} is {declared[name].type}"
            elif isinstance(origin.unit, dict) and not declared[name].numeric:
                yield place, f"a factor is for a number, and {name} is {declared[name].type}"

    def describe(self, declared: Mapping[str, Attribute]) -> Iterator[str]:
        senders = _either(self.facilities) if self.facilities else "any facility"
        yield f"HL7 v2 and FHIR messages are read from {senders}:"
        if self.production_only:
            yield "  Training, debugging and test messages are ignored."
        zone = self.timezone or "that of its message, or else in UTC"
        yield f"  A time with no zone is in {zone}."
        for facility, own in (self.timezones or {}).items():
            yield f"  From {facility} it is in {own}."
        preferred = f"their id from {self.authority}, or else " if self.authority else ""
        yield f"  In HL7 a patient is known by {preferred}the first id in PID-3."
        system = self.identifier_system
        known_by = f"their identifier in {system}" if system else "the id of their Patient resource"
        yield f"  In FHIR a patient is known by {known_by}."
        if self.identifier_type:
            yield f"  An id of the type {self.identifier_type} is preferred."
        if self.bare_ids:
            issuer = self.authority if self.bare_ids == "authority" else "the sending facility"
            yield f"  An id with no authority is from {issuer}."
        if self.orders:
            yield f"  A patient arrives with an order for {_either(self.orders)}."
        if self.release_on_leaving:
            yield f"  A transfer out of {_either(self.release_on_leaving)} is a departure."
        if self.keep_unit_at:
            yield f"  Whoever goes from there to {_either(self.keep_unit_at)} has not left."
        if self.record_occupants:
            yield "  Whoever enters with no unit is given a recorded one."
        if self.deaths:
            yield f"  A discharge with the disposition {_either(self.deaths)} is a death."
        for code, word in (self.classes or {}).items():
            yield f"  The patient class {code} is {word}."
        if self.only:
            tests = (f"{_WORDS[key]} is {_either(names)}" for key, names in self.only if names)
            yield f"  A visit counts only while {' and '.join(tests)}."
        for name, origin in self.attributes.items():
            yield f"  {name} is {_WORDS[origin] if isinstance(origin, str) else origin}."
        for name, attribute in declared.items():
            if name not in self.attributes and attribute.required and attribute.default is None:
                yield f"  {name} is required, and these messages do not supply it."


_WORDS = {
    "age": "the age in whole years when the need began",
    "birth_date": "the date of birth",
    "sex": "the administrative sex",
    "postal_code": "the postal code",
    "patient_class": "the patient class",
    "location": "the ward",
    "facility": "the facility",
}


def _either(names: tuple[str, ...]) -> str:
    return " or ".join(names)
