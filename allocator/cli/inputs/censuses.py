"""A census file, with its ids as the pool knows them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from allocator.allocation.census import Listed
from allocator.allocation.list_match import ListMatch
from allocator.cli.inputs.rosters import RosterFile, open_roster
from allocator.cli.output.printing import complain
from allocator.files import BadInput
from allocator.policy.attributes import Attribute
from allocator.policy.values import rankable
from allocator.pool.machine import Pool
from allocator.pool.view import View
from allocator.roster.similar_ids import some_of

_PREFIXED = re.compile(r"(.*\||Patient/|)(.*)", re.DOTALL)
"""How a feed writes an id: after its authority, or as a FHIR reference."""
_CATEGORY = "category"


@dataclass
class Census:
    scope: str
    """How the id of everyone whom it could list begins."""
    patients: dict[str, Listed] = field(default_factory=dict)
    doubtful: dict[str, str] = field(default_factory=dict)
    """Unlisted ids of the pool, each with an unknown id of the file that may be meant for it."""
    elsewhere: set[str] = field(default_factory=set)
    """The patients at the sites that it is not about."""

    def covers(self, patient: str) -> bool:
        apart = patient in self.doubtful or patient in self.elsewhere
        return patient.startswith(self.scope) and not apart


def read_census(
    file: RosterFile, pool: Pool, prefix: str | None, site: str | None = None
) -> Census:
    """Prints its remarks. Raises BadInput."""
    rows, view = _rows(file, pool), View(pool)
    census = Census(prefix or "")
    if prefix is None:
        prefix = _usual_prefix(list(rows), pool)
    unknown = {}
    for written, listed in rows.items():
        name = written if _split(written)[0] or written.startswith(prefix) else prefix + written
        if known := view.patient(name) or (not census.scope and view.patient(written)):
            census.patients.setdefault(known.id, listed)
        else:
            unknown[written] = name
    match = ListMatch(view, list(census.patients), lambda name: {name, _split(name)[1]})

    def resembling(written: str) -> list[str]:
        here = (one.id for one in match.resembling(written) if one.here_since is not None)
        return [patient for patient in here if patient.startswith(census.scope)]

    for written, name in unknown.items():
        if alike := resembling(written) or resembling(name):
            census.doubtful |= dict.fromkeys(alike, written)
        else:
            census.patients.setdefault(name, rows[written])
    if pool.policy.sites or site is not None:
        _locate(census, pool, site)
    return census


def _locate(census: Census, pool: Pool, written: str | None) -> None:
    """A hospital's census says nothing of the other hospitals' patients."""
    view, policy = View(pool), pool.policy
    own = policy.site_named(written or "")
    if not policy.sites or (written is not None and not own):
        sites = ", ".join(policy.sites) or "none"
        raise BadInput(f"--site: pool {pool.name} has no site {written!r} (sites: {sites})")
    given = {name: own for name in policy.attributes if own and name == policy.located_by}
    for name, listed in census.patients.items():
        values, known = {**given, **listed.values}, view.patient(name)
        said = {key: value for key, value in values.items() if key in policy.locating}
        site = view.ranking.site(rankable(said, policy.attributes)) if said else ""
        site = site or (known.site if known else "")
        census.patients[name] = listed._replace(values=values, site=site)
    about = {own} if own else {listed.site for listed in census.patients.values()}
    if others := [site for site in policy.sites if site not in about]:
        census.elsewhere = {one.id for one in view.patients(view.ids()) if one.site not in about}
        if not own:
            complain(
                f"It lists nobody at {some_of(others)}, so nobody there is removed. See --site."
            )


def _rows(file: RosterFile, pool: Pool) -> dict[str, Listed]:
    """No value is required of a census, which may be a bare list of ids."""
    policy = pool.policy
    attributes = {
        name: attribute.model_copy(update={"required": False})
        for name, attribute in policy.attributes.items()
    }
    units = policy.resource == "reusable" and _CATEGORY not in attributes
    if units:
        attributes[_CATEGORY] = Attribute(type="text", values=(*policy.weights,), required=False)
    lenient = policy.model_copy(update={"attributes": attributes})
    roster = open_roster(file, pool.name, [lenient], timed=True, optional=True)
    rows = {}
    for event in roster.events():
        values = event.data["attributes"]
        category = values.pop(_CATEGORY, None) if units else None
        rows[event.patient] = Listed(
            event.time, values, category if category in policy.weights else None
        )
    return rows


def _usual_prefix(written: Sequence[str], pool: Pool) -> str:
    """The one under which the pool knows most of the file's bare ids."""
    bare = {name for name in written if not _split(name)[0]}
    feed = pool.policy.feed
    own = f"{feed.authority}|" if feed and feed.authority else ""
    votes = Counter({own: 0})
    for prefix, number in map(_split, View(pool).ids(with_merged=True)):
        if number in bare and (not own or prefix in (own, "")):
            votes[prefix] += 1
    [(prefix, count)] = votes.most_common(1)
    if bare and prefix:
        complain(f"An id such as {min(bare)} is taken for {prefix}{min(bare)}. See --prefix.")
    elif bare and feed and not count:
        complain(f"If the feed would write {min(bare)} as HOSP|{min(bare)}, add --prefix 'HOSP|'.")
    return prefix


def _split(patient: str) -> tuple[str, str]:
    found = _PREFIXED.fullmatch(patient)
    assert found
    return found[1], found[2]
