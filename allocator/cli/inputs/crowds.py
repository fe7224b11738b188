"""The options of `simulate`, read into a crowd of patients."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path

from allocator.allocation.one_round import noon
from allocator.cli.inputs.rosters import RosterFile, load_pool, open_roster
from allocator.events.times import ON_RECEIPT
from allocator.files import BadInput
from allocator.policy.attributes import BadValue, read_number
from allocator.policy.fields import parse_duration
from allocator.policy.model import PoolPolicy
from allocator.simulation import surge
from allocator.simulation.pool_run import Crowd
from allocator.simulation.scenarios import Scenario

_PATIENTS_A_UNIT = 4


_MOST_UNASKED = 100_000


def sort_files(policies: list[Path], others: list[Path]) -> tuple[list[Path], Path | None]:
    """The policies and the roster. In `--policy a.yaml b.yaml`, b.yaml comes as an argument."""
    more = [file for file in others if file.suffix.lower() in (".yaml", ".yml", ".json")]
    rosters = [file for file in others if file not in more]
    if len(rosters) > 1:
        raise BadInput(f"give one roster, not {', '.join(map(str, rosters))}")
    return list(dict.fromkeys(policies + more)), next(iter(rosters), None)


def load_policies(files: Sequence[Path], pool: str | None) -> tuple[str, dict[str, PoolPolicy]]:
    """All run under the first one's pool name, which the lottery numbers depend on."""
    loaded = [load_pool(file, pool) for file in files]
    distinct = len({file.stem for file in files}) == len(files)
    labels = [file.stem if distinct else str(file) for file in files]
    return loaded[0].name, dict(zip(labels, (one.policy for one in loaded), strict=True))


def duration(option: str, text: str) -> int:
    try:
        return parse_duration(text)
    except ValueError as error:
        raise BadInput(f"{option}: {error}") from None


def usual_count(cases: Sequence[Scenario]) -> int:
    units = max(sum(case.batches) for case in cases)
    if not units:
        raise BadInput("the opening stock is 0; give the supply with --batches")
    if units * _PATIENTS_A_UNIT > _MOST_UNASKED:
        raise BadInput(f"with {units:,} units, say how many patients to invent with --patients")
    return units * _PATIENTS_A_UNIT


def invented(
    pool: str,
    policies: Sequence[PoolPolicy],
    count: int,
    seed: str,
    mixes: Sequence[str],
    over: str | None,
    day: date | None,
) -> tuple[Crowd, list[str]]:
    """The patients, and what is assumed of them."""
    named: dict[str, str] = {}
    for text in mixes:
        name, equals, mix = (part.strip() for part in text.partition("="))
        if not equals or name in named:
            raise BadInput(f"--mix {text!r}: give each attribute once, as in hard_hit=30%")
        named[name] = mix
    start, span = noon(policies[0], day or date.today()), duration("--over", over or "0s")
    made = surge.invent(pool, policies, count, seed, named, span, start)
    when = (
        f"arrive over {over}, most of them near the middle" if over else "all wait from the start"
    )
    notes = [f"{count:,} invented patients {when}. Their attributes are independent."]
    for name, parts in made.mixes.items():
        spread = ", ".join(map(str, parts)) if len(parts) <= 12 else f"{len(parts):,} values"
        spread += f" {made.counted_in[name]} before arrival" if name in made.counted_in else ""
        notes.append(
            f"{name}: {spread}" + ("" if name in named else " (assumed; set it with --mix)")
        )
    return Crowd(pool, made.arrivals, start=start), notes


def listed(
    file: RosterFile, pool: str, policies: Sequence[PoolPolicy], day: date | None
) -> tuple[Crowd, list[str]]:
    arrivals = open_roster(file, pool, policies, timed=True, today=day).arrivals
    times = [arrival.time for arrival in arrivals if arrival.time != ON_RECEIPT]
    first, after_all = (min(times), max(times) + 1) if times else (0, 0)
    arrivals = [a._replace(time=min(a.time, after_all) - first) for a in arrivals]
    when = "arrive as listed" if any(a.time for a in arrivals) else "all wait from the start"
    start = first if times and not day else noon(policies[0], day or date.today())
    note = f"The {len(arrivals):,} patients of {file.path.name} {when}"
    if any(policy.dated for policy in policies):
        note += f", on {policies[0].day_at(start)}"
    return Crowd(pool, arrivals, start=start), [note + "."]


def with_habits(
    crowd: Crowd, policies: Sequence[PoolPolicy], seed: str, stay: str | None, decline: str | None
) -> tuple[Crowd, list[str]]:
    """Adds how long patients hold a unit and which of them decline one."""
    notes, patients = [], [arrival.patient for arrival in crowd.arrivals]
    reusable = any(policy.resource == "reusable" for policy in policies)
    offers = any(policy.offer_expires_after for policy in policies)
    if stay and not reusable:
        raise BadInput("--stay is for a reusable resource")
    if decline and not offers:
        raise BadInput("--decline is for a policy that has offer_expires_after")
    if stay:
        crowd = replace(crowd, stays=surge.stays(patients, duration("--stay", stay), seed))
        notes.append(f"A unit is held for {stay} on average, exponentially distributed.")
    elif reusable:
        notes.append("No unit is given back (set a length of stay with --stay).")
    if decline:
        crowd = replace(crowd, decliners=surge.decliners(patients, _share(decline), seed))
        notes.append(f"{decline} of the patients would decline an offer. All answer at once.")
    elif offers:
        notes.append("Every offer is accepted at once (change that with --decline).")
    return crowd, notes


def _share(text: str) -> float:
    try:
        if text.endswith("%") and 0 <= (percent := read_number(text[:-1])) <= 100:
            return percent / 100
    except BadValue:
        pass
    raise BadInput(f"--decline: {text!r} is not a percentage such as 30%")
