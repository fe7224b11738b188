"""The `feed` section of a pool: how HL7 v2 and FHIR messages reach it."""

import importlib
import re
import zoneinfo
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from allocator.policy.attributes import Attribute
from allocator.policy.conditions import Path
from allocator.policy.fields import Name, Section

PATIENT_CLASSES = {
    "inpatient": ("I", "IMP", "ACUTE", "NONAC"),
    "outpatient": ("O", "AMB"),
    "emergency": ("E", "EMER"),
    "preadmit": ("P", "PRENC"),
    "recurring": ("R",),
    "obstetrics": ("B",),
}
"""The word for each code of PV1-2 and of `Encounter.class`."""

_FIELD = re.compile(
    r"([A-Z][A-Z0-9]{2})-({0})(?:\[({0})\])?(?:\.({0}))?(?:\.({0}))?".replace("{0}", "[1-9][0-9]?")
)
_RESOURCE = re.compile(r"[\s(]*(Patient|Encounter|Observation)((?:\.\w+\b(?!\s*\())*)(?!\w)")
# A repeat must decode as the original did, and nothing about a patient may be printed.
_BARRED = ("now", "today", "timeOfDay", "trace")


class FieldPath(NamedTuple):
    """A place in an HL7 v2 message. Numbers count from 1."""

    segment: str
    field: int
    repetition: int
    component: int
    subcomponent: int


def field_path(text: str) -> FieldPath:
    found = _FIELD.fullmatch(text)
    if not found:
        raise ValueError(f"{text!r} is not a field such as PV1-2, PV1-3.1 or PID-3[2].4.1")
    return FieldPath(found[1], *(int(number or 1) for number in found.groups()[1:]))


def resource_of(expression: str) -> str:
    """The type of resource that a FHIRPath expression reads."""
    found = _RESOURCE.match(expression)
    if not found:
        raise ValueError(f"{expression!r} does not start with Patient, Encounter or Observation")
    return found[1]


def _field(text: str) -> str:
    field_path(text)
    return text


@cache
def _fhirpath(expression: str) -> str:
    from fhirpathpy.engine.invocations import invocation_registry

    grammar = importlib.import_module("fhirpathpy.parser")
    resource_of(expression)
    _check_syntax(expression, grammar)
    nodes = [grammar.parse(expression)]
    for node in nodes:
        nodes += node.get("children", [])
        if node.get("type") == "Functn":
            name = node["children"][0]["text"]
            if name in _BARRED or name not in invocation_registry:
                raise ValueError(f"the FHIRPath function {name}() is not available")
    _check_elements(expression)
    return expression


def _check_syntax(expression: str, grammar: Any) -> None:
    """fhirpathpy discards syntax errors, and evaluates whatever part it could parse."""

    class Strict:
        def syntaxError(self, _by: Any, _at: Any, _line: int, column: int, *_: Any) -> None:
            raise ValueError(f"{expression!r} is not valid FHIRPath, at character {column + 1}")

        def __getattr__(self, _report: str) -> Any:
            return lambda *_: None

    lexer = grammar.FHIRPathLexer(grammar.InputStream(expression))
    parser = grammar.FHIRPathParser(grammar.CommonTokenStream(lexer))
    for stage in (lexer, parser):
        stage.removeErrorListeners()
        stage.addErrorListener(Strict())
    parser.expression()
    rest = parser.getCurrentToken()
    if rest.type != rest.EOF:
        Strict().syntaxError(parser, rest, rest.line, rest.column)


def _check_elements(expression: str) -> None:
    """A misspelt element selects nothing, silently. This checks those before the first function."""
    from fhirpathpy.models import models

    model, found = models["r4"], _RESOURCE.match(expression)
    assert found
    parent = found[1]
    for name in found[2].split(".")[1:]:
        path = f"{parent}.{name}"
        path = model["pathsDefinedElsewhere"].get(path, path)
        if path in model["choiceTypePaths"] or name in ("id", "extension", "resourceType"):
            return
        if any(known.startswith(f"{path}.") for known in model["path2Type"]):
            parent = path
        elif path in model["path2Type"]:
            parent = model["path2Type"][path]
        else:
            raise ValueError(f"{parent} has no element {name!r} in FHIR R4")


def _zone(name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone such as Europe/London") from None
    return name


def _one_or_more(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


_LISTED = BeforeValidator(_one_or_more, json_schema_input_type=str | int | list[str | int])
Names = Annotated[tuple[Name, ...], Field(min_length=1), _LISTED]
Spellings = Annotated[tuple[str, ...], Field(min_length=1), _LISTED]
BuiltIn = Literal["age", "sex", "postal_code", "patient_class", "location"]


class Source(Section):
    """Where the messages have a value."""

    observation: Names | None = None
    """The codes of a result: OBX-3, or the code of an Observation or of a component."""
    unit: Spellings | None = None
    """The spellings of the unit that the result must be in."""
    hl7: Annotated[str, AfterValidator(_field)] | None = None
    """A field of ADT messages, such as PV1-3.1."""
    fhir: Annotated[str, AfterValidator(_fhirpath)] | None = None
    """A FHIRPath expression on a Patient, an Encounter or an Observation."""

    @model_validator(mode="after")
    def _names_a_place(self) -> Self:
        if not (self.observation or self.hl7 or self.fhir):
            raise ValueError("needs observation, hl7 or fhir")
        if self.unit and not self.observation:
            raise ValueError("unit is for an observation")
        return self

    def __str__(self) -> str:
        places = []
        if self.observation:
            unit = f" in {_either(tuple(u or 'no unit' for u in self.unit))}" if self.unit else ""
            places.append(f"observation {_either(self.observation)}{unit}")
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
    timezone: Annotated[str, AfterValidator(_zone)] | None = None
    """For times that carry no zone. UTC, by default."""
    authority: Name | None = None
    """The assigning authority to prefer among a patient's ids in PID-3."""
    identifier_system: Annotated[str, Field(min_length=1, max_length=500)] | None = None
    """The FHIR identifier system that has the same ids as `authority`."""
    only: Only | None = None
    attributes: dict[Name, Origin] = {}

    def problems(self, declared: Mapping[str, Attribute]) -> Iterator[tuple[Path, str]]:
        """Each mistake that the pool's attributes reveal, with its place in the pool's section."""
        for name, origin in self.attributes.items():
            place = ("feed", "attributes", name)
            if name not in declared:
                known = ", ".join(declared) or "none"
                yield place, f"{name!r} is not a declared attribute (declared: {known})"
            elif origin == "age" and not declared[name].numeric:
                yield place, f"an age is a number, and {name} is {declared[name].type}"
            elif origin in ("sex", "patient_class") and declared[name].type != "text":
                yield place, f"{origin} is text, and {name} is {declared[name].type}"

    def describe(self, declared: Mapping[str, Attribute]) -> Iterator[str]:
        senders = _either(self.facilities) if self.facilities else "any facility"
        yield f"HL7 v2 and FHIR messages are read from {senders}:"
        yield f"  A time with no zone is in {self.timezone or 'UTC'}."
        preferred = f"their id from {self.authority}, or else " if self.authority else ""
        yield f"  In HL7 a patient is known by {preferred}the first id in PID-3."
        system = self.identifier_system
        known_by = f"their identifier in {system}" if system else "the id of their Patient resource"
        yield f"  In FHIR a patient is known by {known_by}."
        if self.only:
            tests = (f"{_WORDS[key]} is {_either(names)}" for key, names in self.only if names)
            yield f"  A visit counts only while {' and '.join(tests)}."
        for name, origin in self.attributes.items():
            yield f"  {name} is {_WORDS[origin] if isinstance(origin, str) else origin}."
        for name, attribute in declared.items():
            if name not in self.attributes and attribute.required and attribute.default is None:
                yield f"  {name} is required, and these messages do not supply it."


_WORDS = {
    "age": "the age in whole years at the time of the message",
    "sex": "the administrative sex",
    "postal_code": "the postal code",
    "patient_class": "the patient class",
    "location": "the ward",
}


def _either(names: tuple[str, ...]) -> str:
    return " or ".join(names)
