"""Answers questions about a pool's patients, its queue and its stock."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from allocator.events.statuses import Status
from allocator.policy.fields import Sent
from allocator.policy.ranking import Ranking, Standing
from allocator.pool.ledger.interface import PatientView
from allocator.pool.machine import Pool
from allocator.pool.queue.status import STATUSES, can_be_served, ranked_statuses, status_in_queue


class Counts(NamedTuple):
    """How many of a pool's patients are in each state."""

    ranked: int
    ineligible: int
    """The part of `ranked` that no category could serve."""
    incomplete: int
    expired: int
    """Patients whom an expired offer has put out of the queue."""
    refused: int
    """Waiting patients with a refused value."""
    unvalued: int
    """Waiting patients whom a lookup or a score leaves with no value."""


class StockView(NamedTuple):
    total: int
    taken: int
    """The units that are held, on offer or spent."""
    used: dict[str, int]
    """The part of `taken` that counts against each category."""
    overdrawn: int
    """The units that are taken beyond the stock, or with sites beyond that of each."""


class SiteView(NamedTuple):
    units: int
    used: int
    free: int
    waiting: int
    """The patients at the site whom some category could serve."""
    coming: int
    leaving: int
    """The patients elsewhere who have a reusable unit here, and those here with one elsewhere."""
    overdue_at: int | None
    """When the first of those who are coming will have had their unit for `transfer_within`."""


class Ranks(NamedTuple):
    """Where some patients stand. Each array has a row for each lane, and a column for each one."""

    ranks: NDArray[np.int32]
    """A rank counts from 1, and is 0 for a patient who is not in the lane."""
    tickets: NDArray[np.float64]
    """A ticket is the lottery number after weights, and is NaN for a patient with no rank."""


class View:
    """Reads a pool as it is at the moment of each call. An answer never changes afterwards."""

    def __init__(self, pool: Pool) -> None:
        self._pool, self._core = pool, pool.core

    @property
    def ranking(self) -> Ranking:
        """The policy as it was compiled for the pool's present date."""
        return self._core.queue.ranking

    def __len__(self) -> int:
        return len(self._pool.ledger.ids)

    def __contains__(self, patient: str) -> bool:
        """Says whether the pool knows an id, even one that was merged away."""
        return patient in self._pool.ledger.ids or patient in self._pool.ledger.aliases

    def ids(self, with_merged: bool = False) -> list[str]:
        """Lists every patient's id, and if asked those that were merged away."""
        ledger = self._pool.ledger
        return [*ledger.ids, *(ledger.aliases if with_merged else ())]

    def survivors(self, patients: Sequence[str]) -> list[str]:
        """Replaces each id that was merged away by the id that took it over."""
        return list(map(self._pool.ledger.aliases.get, patients, patients))

    def patient(self, patient: str) -> PatientView | None:
        """Describes a patient by any of their ids, or returns None if the pool has no such id."""
        ledger = self._pool.ledger
        name = ledger.aliases.get(patient, patient)
        return ledger.read(name) if name in ledger.ids else None

    def patients(self, ids: Iterable[str]) -> Iterator[PatientView]:
        """Describes those of the patients whom the pool knows."""
        return filter(None, map(self.patient, ids))

    def is_in_queue(self, patient: str) -> bool:
        """Says whether a patient waits under this very id, with or without a rank."""
        queue = self._core.queue
        return patient in queue.ranked or patient in queue.groups.incomplete

    def incomplete(self) -> set[str]:
        return set(self._core.queue.groups.incomplete)

    def occupants(self) -> set[str]:
        """Returns those who lie in the unit without one, so that their bed counts as free."""
        return set(self._core.queue.groups.occupants)

    def to_mend(self) -> set[str]:
        """Returns those who are incomplete, or who wait with a refused value."""
        return self._core.queue.groups.incomplete | self._core.queue.groups.refused

    def standing(self, patient: PatientView, values: Sent) -> Standing | None:
        """Works out where a patient would stand in the next round with these values.

        It returns None if the patient is not waiting, or would be incomplete.
        """
        if patient.waiting_since is None:
            return None
        barred, number = bool(patient.barred_until or patient.between_visits), self._pool.round + 1
        standing = self._core.queue.standing(
            values, patient.waiting_since, patient.drawn_under, barred, number
        )
        return standing and standing.refused_by(patient.refused_by)

    def status(self, patient: PatientView, values: Sent | None = None) -> tuple[Status, int | None]:
        """Returns a patient's status, and the time at which they took their place or lost it.

        With `values`, it answers as if the patient had those.
        """
        if patient.absence:
            return patient.absence.status, patient.absence.since
        standing = self.standing(patient, patient.values if values is None else values)
        return status_in_queue(standing, self.ranking.serving), patient.waiting_since

    def statuses(self, patients: Sequence[str]) -> list[Status]:
        """Returns the statuses of many patients by their own ids, far quicker than one by one."""
        is_ranked, ranked = self._ranked_among(patients)
        eligible, _ = self._core.queue.ranked.standings(ranked)
        codes = iter(ranked_statuses(eligible, self.ranking.serving).tolist())
        return [
            STATUSES[next(codes)] if has_rank else self._pool.ledger.why_unranked(name).status
            for name, has_rank in zip(patients, is_ranked, strict=True)
        ]

    def ranks(self, patients: Sequence[str]) -> Ranks:
        """Returns where many patients stand in every lane, by their own ids."""
        is_ranked, ranked = self._ranked_among(patients)
        keys, lanes = self._core.queue.ranked, self.ranking.lanes
        shape, columns = (len(lanes), len(patients)), np.flatnonzero(is_ranked)
        found = Ranks(np.zeros(shape, np.int32), np.full(shape, np.nan))
        found.ranks[:, columns] = keys.ranks(ranked)
        found.tickets[:, columns] = keys.standings(ranked)[1].T[self.ranking.tickets]
        return found

    def rank(
        self, patient: str, standing: Standing | None, lane: int, site: str | None = None
    ) -> tuple[int | None, int]:
        """Returns the rank that a patient would have with this standing, and the lane's size.

        The rank is None if that standing would keep the patient out of the lane. With a `site`,
        only the others who can reach it count.
        """
        ranked, ranking = self._core.queue.ranked, self.ranking
        real = ranked.standing(patient) if patient in ranked else None
        counted = site is None or (real and real.reach and site in real.reach.sites)
        own, key = ranking.key(real if counted else None, lane), ranking.key(standing, lane)
        others = ranked.sizes(None if site is None else [site])[lane] - (own is not None)
        if key is None:
            return None, others
        return ranked.count_ahead(lane, key, site) - (own is not None and own < key) + 1, others + 1

    def front(self, lane: int, count: int) -> list[str]:
        """Lists the first patients of a lane, best first."""
        return self._core.queue.ranked.front(lane, count).patients

    def lane_sizes(self, sites: Iterable[str] | None = None) -> list[int]:
        """Counts the patients in each category's lane, and lastly in the pool's own.

        With `sites`, only those who can reach one of them count.
        """
        return self._core.queue.ranked.sizes(sites)

    def count_ranked(self) -> int:
        return len(self._core.queue.ranked)

    def counts(self) -> Counts:
        ranked, groups = self._core.queue.ranked, self._core.queue.groups
        hopeful = np.count_nonzero(can_be_served(ranked.eligible(), self.ranking.serving))
        return Counts(
            ranked=len(ranked),
            ineligible=len(ranked) - int(hopeful),
            incomplete=len(groups.incomplete),
            expired=len(groups.expired),
            refused=len(groups.refused),
            unvalued=len(groups.unvalued),
        )

    def stock(self) -> StockView:
        stock, total = self._core.stock, self._core.stock.size(self._core.policy)
        over = [stock.site_taken.get(site, 0) - units for site, units in stock.site_total.items()]
        overdrawn = sum(max(0, units) for units in over or [stock.taken - total])
        return StockView(total, stock.taken, dict(stock.used), overdrawn)

    def sites(self) -> dict[str, SiteView]:
        """Describes each of the pool's sites, if it has any."""
        stock, queue, policy = self._core.stock, self._core.queue, self._core.policy
        if not policy.sites:
            return {}
        hopeful = can_be_served(queue.ranked.eligible(), self.ranking.serving)
        waiting, leaving = queue.ranked.count_at_sites(hopeful), Counter[str]()
        coming: dict[str, list[int]] = {site: [] for site in policy.sites}
        for patient in self.patients(queue.groups.transfers):
            for unit in (u for u in patient.units if u.site not in ("", patient.site)):
                leaving[patient.site] += 1
                coming[unit.site].append(unit.given)
        within, free = policy.transfer_within, stock.free_at_sites()
        return {
            site: SiteView(
                units=stock.site_total[site],
                used=stock.site_taken.get(site, 0),
                free=free.get(site, 0),
                waiting=waiting[site],
                coming=len(times),
                leaving=leaving[site],
                overdue_at=min(times) + within if times and within else None,
            )
            for site, times in coming.items()
        }

    def reaches(self) -> dict[str, tuple[str, ...]]:
        """Returns the sites that each ranked patient could go to, in a pool with sites."""
        ranked = self._core.queue.ranked
        return {
            n: reach.sites for n, reach in zip(ranked, ranked.reaches(list(ranked)), strict=False)
        }

    def holders(self) -> set[str]:
        """Returns those who have a unit or an offer."""
        return set(self._core.queue.groups.holders)

    def free(self) -> dict[str, int]:
        """Returns how many free units each category has."""
        return self._core.stock.free(self._core.policy)

    def free_at_sites(self) -> dict[str, int]:
        """Returns the free units of each site that has any."""
        return self._core.stock.free_at_sites()

    def next_spill(self, after: int) -> int | None:
        """Returns the next time at which an idle unit of a soft reserve may spill over."""
        return self._core.stock.next_ripe(self._core.policy, after)

    def _ranked_among(self, patients: Sequence[str]) -> tuple[list[bool], list[str]]:
        is_ranked = list(map(self._core.queue.ranked.__contains__, patients))
        return is_ranked, list(itertools.compress(patients, is_ranked))
