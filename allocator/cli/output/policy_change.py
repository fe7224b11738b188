"""What `policy diff` prints."""

from collections.abc import Iterator, Mapping

from allocator.audit.policy_change import Effect
from allocator.audit.policy_differences import differences
from allocator.policy.model import Policy

_FATES = {
    "waiting": "Would join the queue",
    "timed_out": "Would time out at once",
}


def change_in_words(old: Policy, new: Policy, effects: Mapping[str, Effect]) -> Iterator[str]:
    if old.version != new.version:
        yield f"Version {old.version} becomes version {new.version}."
    if old.pools == new.pools:
        yield "No pool changes."
    elif new.version <= old.version:
        yield f"Workers will not put it in force until its `version` is above {old.version}."
    for name in dict.fromkeys([*old.pools, *new.pools, *effects]):
        before, after = old.pools.get(name), new.pools.get(name)
        if after is None:
            lines = ["It is dropped."]
        elif before is None:
            lines = ["It is new. `allocator policy check` describes it."]
        else:
            lines = differences(before, after)
            if before.resource != after.resource:
                lines.append("Workers will refuse another resource under the same name.")
        if name in effects:
            lines += _effect(name, effects[name])
        if lines:
            yield from ["", f"Pool {name}", *(f"  {line}" for line in lines)]


def _effect(pool: str, effect: Effect) -> list[str]:
    lines = _listed("Would be left without a pool", effect.stranded)
    lines += _listed("Would keep a unit that is at no site", effect.siteless)
    lines += _listed("Would have no site to go to", effect.out_of_reach)
    lines += _listed("Could go to other sites than now", effect.reach_changed)
    for status, names in effect.becoming.items():
        lines += _listed(_FATES.get(status, f"Would become {status}"), names)
    for category, (before, after) in effect.fronts.items():
        was, now, front = set(before), set(after), f"the front of the queue for {category}"
        lines += _listed(f"Would enter {front}", [name for name in after if name not in was])
        lines += _listed(f"Would leave {front}", [name for name in before if name not in now])
        if before and after and before[0] != after[0]:
            lines.append(f"First for {category} would be {after[0]}, in place of {before[0]}.")
    if harm := effect.harm(pool):
        lines.append(f"Workers need --force, since {harm}.")
    return lines or ["No patient's status changes, and nobody enters or leaves a queue's front."]


def _listed(heading: str, patients: list[str]) -> list[str]:
    return (
        [f"{heading} ({len(patients):,}):", *(f"  {one}" for one in patients)] if patients else []
    )
