"""FHIR resources about one test patient."""

SYSTEM = "https://hospital.example/mrn"
START, END = "2026-03-01T10:15:00Z", "2026-03-02T08:00:00Z"
OBSERVED = "2026-03-01T11:00:00Z"
SUBJECT = {"reference": "Patient/t1"}


def resource(kind, defaults, changes):
    """A change of None leaves the element out, and `updated` is `meta.lastUpdated`."""
    if "updated" in changes:
        changes["meta"] = {"lastUpdated": changes.pop("updated")}
    content = {"resourceType": kind} | defaults | changes
    return {name: value for name, value in content.items() if value is not None}


def patient(**changes):
    identifiers = [{"system": "urn:other", "value": "9"}, {"system": SYSTEM, "value": "T-1"}]
    defaults = {"id": "t1", "identifier": identifiers, "birthDate": "1970-06-15"}
    return resource("Patient", defaults, changes)


def encounter(status="in-progress", code="IMP", **changes):
    period = {"start": START} | ({"end": END} if status == "finished" else {})
    defaults = {"id": "V-1", "status": status, "class": {"code": code}, "period": period}
    return resource("Encounter", defaults | {"subject": SUBJECT}, changes)


def concept(code):
    return {"coding": [{"system": "http://loinc.org", "code": code}]}


def observation(status="final", code="96790-1", **changes):
    defaults = {"status": status, "code": concept(code), "effectiveDateTime": OBSERVED}
    if not any(name.startswith("value") for name in changes):
        defaults["valueInteger"] = 7
    return resource("Observation", defaults | {"subject": SUBJECT}, changes)


def bundle(*resources, kind="collection", **changes):
    """The full URL of each resource is `urn:uuid:` and its position."""
    entries = [{"fullUrl": f"urn:uuid:{n}", "resource": one} for n, one in enumerate(resources)]
    return resource("Bundle", {"type": kind, "entry": entries}, changes)


def ward(name, status="active", **period):
    return {"location": {"display": name}, "status": status, "period": period}
