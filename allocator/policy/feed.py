"""The `feed` section of a pool: how HL7 v2 and FHIR messages reach it."""

from allocator.policy.fields import Section


class Feed(Section):
    """How HL7 v2 and FHIR messages reach this pool."""

    facilities: tuple[str, ...] | None = None
    """The sending facilities to listen to. All, by default."""
