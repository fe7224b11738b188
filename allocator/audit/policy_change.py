"""What a new policy would do to the patients that a pool has now."""

from dataclasses import dataclass, field
from typing import NamedTuple

from allocator.events.statuses import HOLDING, QUEUED
from allocator.policy.model import PoolPolicy
from allocator.pool.history.records import Expire
from allocator.pool.machine import Pool
from allocator.pool.view import Status, View

_IN_POOL = (*QUEUED, *HOLDING)
_HARMS: dict[Status, str] = {
    "incomplete": "incomplete",
    "ineligible": "ineligible",
    "timed_out": "timed out",
}


class Fronts(NamedTuple):
    """The first patients in one category's lane, best first."""

    before: list[str]
    after: list[str]


@dataclass
class Effect:
    stranded: list[str] = field(default_factory=list)
    """Who waits for or has a unit of a pool that is dropped."""
    becoming: dict[Status, list[str]] = field(default_factory=dict)
    """The patients whose status changes, under their new status."""
    fronts: dict[str, Fronts] = field(default_factory=dict)
    """Each category's front has a patient for each unit that is free or will return, or one."""
    siteless: list[str] = field(default_factory=list)
    """Who would hold a unit at no site of the policy."""
    out_of_reach: list[str] = field(default_factory=list)
    """Who would wait with no site that they could go to."""
    reach_changed: list[str] = field(default_factory=list)
    """Who else would wait for other sites than they do now."""

    def harm(self, pool: str) -> str | None:
        """Why a worker needs `--force` to adopt the policy, if it does."""
        harmed = {f"in {pool} without a pool": self.stranded}
        harmed[f"in {pool} with a unit at no site"] = self.siteless
        harmed[f"waiting in {pool} with no site in reach"] = self.out_of_reach
        for status, words in _HARMS.items():
            harmed[f"waiting in {pool} {words}"] = self.becoming.get(status, [])
        parts = [f"{len(who):,} of the patients {fate}" for fate, who in harmed.items() if who]
        return f"this policy would leave {', and '.join(parts)}" if parts else None


def effect_of(pool: Pool, new: PoolPolicy | None, now: int) -> Effect:
    """Tries a policy on the pool itself, which is of no use afterwards. None drops the pool."""
    pool.upgrade(now)
    before = _statuses(pool, now)
    if new is None:
        return Effect(stranded=sorted(name for name in before if before[name] in _IN_POOL))
    effect, fronts = Effect(), _fronts(pool)
    siteless, reaches = _siteless(pool), View(pool).reaches()
    pool.adopt(new, pool.version + 1, now)
    effect.siteless = sorted(_siteless(pool) - siteless)
    for name, reach in sorted(View(pool).reaches().items()):
        if not reach and reaches.get(name) != ():
            effect.out_of_reach.append(name)
        elif set(reach) != set(reaches.get(name, reach)):
            effect.reach_changed.append(name)
    for name, status in sorted(_statuses(pool, now).items()):
        # One who has a second try under the new policy loses nothing by it.
        if status != before[name] and (before[name] in _IN_POOL or status == "waiting"):
            effect.becoming.setdefault(status, []).append(name)
    after = _fronts(pool)
    effect.fronts = {
        name: Fronts(fronts.get(name, []), after.get(name, [])) for name in fronts | after
    }
    return effect


def _statuses(pool: Pool, now: int) -> dict[str, Status]:
    """Lets all that is due happen first, so that the policy is not blamed for time passing."""
    if pool.overdue(now):
        pool.take(Expire(at=now, due=now))
    view = View(pool)
    return dict(zip(ids := view.ids(), view.statuses(ids), strict=True))


def _siteless(pool: Pool) -> set[str]:
    view = View(pool)
    holders = view.patients(view.holders() if pool.policy.sites else ())
    return {patient.id for patient in holders if not all(unit.site for unit in patient.units)}


def _fronts(pool: Pool) -> dict[str, list[str]]:
    pool.draw()
    view = View(pool)
    returning = view.stock().used if pool.policy.resource == "reusable" else {}
    return {
        name: view.front(lane, max(1, free + returning.get(name, 0)))
        for lane, (name, free) in enumerate(view.free().items())
    }
