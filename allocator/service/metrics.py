"""What Prometheus scrapes. No label ever holds anything about a patient."""

from collections import Counter as Tally
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from allocator.events.outgoing import (
    ConflictFlagged,
    ImprovementFlagged,
    Made,
    Moved,
    Output,
    Released,
    ReviewDue,
    RoundCompleted,
)
from allocator.feeds.decoded import REASONS
from allocator.policy.fields import SECOND, show
from allocator.policy.model import Policy, PoolPolicy
from allocator.service.clock import now
from allocator.service.store.state import Summary

_WAITS = (0.1, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 900, 3_600, 14_400, 86_400, 604_800)


class Reading(NamedTuple):
    """A pool as its owner sees it."""

    pool: str
    summary: Summary | None
    """None until it is loaded."""
    ticked: int
    outbox: int
    held_up: float
    """Seconds that a round or an expiry has been waiting for the backlog."""
    halted: bool


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(namespace="allocator", registry=registry)

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(f"allocator_{name}_total", meaning, labels, registry=registry)

        self.events = counter("events", "Incoming events, by outcome.", "type", "outcome")
        self.dead_letters = counter("dead_letters", "Messages refused.", "reason")
        self.ignored = counter("ignored", "Messages that gave no event, or no need.", "reason")
        self.dropped = counter("attributes_dropped", "Values that a pool has no use for.", "pool")
        self.bad_values = counter("bad_values", "Values that did not fit.", "pool")
        self.input_lost = counter("input_lost", "Offsets that Kafka deleted before they were read.")
        self.uncertified = counter("certification_failures", "Rounds refused.", "pool")
        self._assignments = counter("assignments", "Units given.", "pool", "category")
        self._releases = counter("releases", "Units returned.", "pool", "reason")
        self._placed = counter(
            "site_assignments", "Units given at a site.", "pool", "site", "transfer"
        )
        self._refusals = counter("site_refusals", "Offers that a site refused.", "pool", "site")
        self._moves = counter("moves", "Holders who changed category.", "pool")
        self._reviews = counter("reviews_due", "Reviews of a holder that fell due.", "pool")
        self._rounds = counter("rounds", "Rounds held.", "pool")
        self._stale = counter("stale_rounds", "Rounds that did not wait for the backlog.", "pool")
        self._flags = counter("improvement_flags", "Updates that decided.", "pool", "effect")
        self._violations = counter(
            "improvement_violations", "Breaches of respect for improvements.", "pool"
        )
        self._conflicts = counter("conflicts", "Events that the ledger disagreed with.", "pool")
        self.round_duration = Histogram(
            "allocator_round_duration_seconds",
            "From ranking to commit.",
            ["pool"],
            registry=registry,
        )
        self._wait = Histogram(
            "allocator_wait_seconds",
            "From arrival to assignment.",
            ["pool"],
            buckets=_WAITS,
            registry=registry,
        )
        self.lag = Gauge(
            "allocator_consumer_lag_events",
            "Offsets not yet stored, in this worker's partitions.",
            registry=registry,
        )
        self.last_event = Gauge(
            "allocator_last_event_timestamp_seconds",
            "When an event last came from a source. From every worker.",
            ["source"],
            registry=registry,
        )
        self.standing_by = Gauge(
            "allocator_standing_by",
            "1 until the workers of an earlier release have gone.",
            registry=registry,
        )
        # A counter that first appears at 1 shows no increase, so alerts need them from 0.
        unknown = "unknown_type", "unknown_pool", "unknown_site"
        for reason in ("empty", "invalid_json", "invalid_event", *unknown):
            self.dead_letters.labels(reason)
        for reason in REASONS:
            self.ignored.labels(reason)

    def open(self, pool: str, policy: PoolPolicy) -> None:
        """Starts a pool's counters at zero."""
        counters = self._rounds, self._stale, self._violations, self._conflicts, self.uncertified
        others = self._moves, self._reviews, self.bad_values, self.round_duration, self._wait
        for metric in (*counters, *others):
            metric.labels(pool)
        for category in policy.categories:
            self._assignments.labels(pool, category.name)
        for site in policy.sites:
            self._refusals.labels(pool, site)
            for transfer in ("false", "true"):
                self._placed.labels(pool, site, transfer)
        for effect in ("gained", "lost", "unchanged"):
            self._flags.labels(pool, effect)

    def count(self, pool: str, policy: PoolPolicy, outputs: Iterable[Output]) -> None:
        """Once they are committed."""
        given: Tally[str] = Tally()
        wait = self._wait.labels(pool)
        for output in outputs:
            match output.data:
                case Made(category=category, site=site, from_site=origin):
                    # A recorded category is a sender's text.
                    given[category if category in policy.weights else "(unknown)"] += 1
                    if output.waited is not None:
                        wait.observe(output.waited / SECOND)
                    if site:
                        self._placed.labels(pool, site, show(origin not in (None, site))).inc()
                case Released(reason=reason, site=site, by_site=by_site):
                    self._releases.labels(pool, reason).inc()
                    if by_site and site:
                        self._refusals.labels(pool, site).inc()
                case Moved():
                    self._moves.labels(pool).inc()
                case ReviewDue():
                    self._reviews.labels(pool).inc()
                case RoundCompleted(stale=stale):
                    self._rounds.labels(pool).inc()
                    self._stale.labels(pool).inc(stale)
                case ImprovementFlagged(effect=effect, violation=violation):
                    self._flags.labels(pool, effect).inc()
                    self._violations.labels(pool).inc(violation)
                case ConflictFlagged():
                    self._conflicts.labels(pool).inc()
        for category, count in given.items():
            self._assignments.labels(pool, category).inc(count)


_GAUGES = {
    "policy_version": ("The version of the active policy.",),
    "round_interval_seconds": ("How often a pool is due. From every worker.", "pool"),
    "last_tick_timestamp_seconds": ("When a round last fell due and was seen to.", "pool"),
    "backlog_wait_seconds": ("How long a round has been waiting for the backlog.", "pool"),
    "pool_halted": ("1 while a pool needs an operator.", "pool"),
    "paused_seconds": ("How long a pool has been paused, or 0.", "pool"),
    "outbox_pending": ("Events committed and not yet published.", "pool"),
    "patients_waiting": ("Ranked patients, including the ineligible.", "pool"),
    "patients_ineligible": ("Ranked patients whom no category could serve.", "pool"),
    "patients_incomplete": ("Patients who cannot be ranked.", "pool"),
    "patients_expired": ("Patients whom an expired offer has put out of the queue.", "pool"),
    "patients_with_refused_values": ("Waiting patients with a value that did not fit.", "pool"),
    "patients_without_values": ("Waiting patients whom a lookup or a score gives none.", "pool"),
    "occupants_without_units": ("Patients who lie in the unit and have no unit.", "pool"),
    "units_overdrawn": ("Units held or spent beyond the stock.", "pool"),
    "improvement_checks_pending": ("Changed patients not yet checked.", "pool"),
    "units_free": ("Units that a category could give.", "pool", "category"),
    "units_used": ("Units held or spent.", "pool", "category"),
    "patients_eligible": ("Waiting patients who qualify.", "pool", "category"),
    "site_units": ("A site's stock.", "pool", "site"),
    "site_units_free": ("Units that a site could give.", "pool", "site"),
    "site_units_used": ("Units held or spent at a site.", "pool", "site"),
    "site_patients_waiting": ("Patients at a site whom a category could serve.", "pool", "site"),
    "site_patients_coming": ("Patients elsewhere who have a bed at a site.", "pool", "site"),
    "site_patients_leaving": ("Patients at a site who have a bed elsewhere.", "pool", "site"),
    "site_transfer_overdue_seconds": ("How overdue a transfer to it is, or 0.", "pool", "site"),
}


@dataclass(eq=False)
class PoolGauges(Collector):
    """Only a pool's owner reports its state, so a pool that moves is never counted twice."""

    policy: Callable[[], Policy | None]
    readings: Callable[[], Iterable[Reading]]

    def collect(self) -> Iterator[GaugeMetricFamily]:
        families = {
            name: GaugeMetricFamily(f"allocator_{name}", meaning, labels=labels)
            for name, (meaning, *labels) in _GAUGES.items()
        }
        for name, value, *labels in self._samples():
            families[name].add_metric(labels, value)
        yield from families.values()

    def _samples(self) -> Iterator[tuple[str, float, *tuple[str, ...]]]:
        if (policy := self.policy()) is None:
            return
        yield "policy_version", policy.version
        for pool, section in policy.pools.items():
            yield "round_interval_seconds", section.round_every / SECOND, pool
        for pool, summary, ticked, outbox, held_up, halted in self.readings():
            yield "pool_halted", halted, pool
            if summary is None:
                continue
            yield "last_tick_timestamp_seconds", ticked / SECOND, pool
            yield "backlog_wait_seconds", held_up, pool
            yield "outbox_pending", outbox, pool
            yield "patients_waiting", summary.waiting, pool
            yield "patients_ineligible", summary.ineligible, pool
            yield "patients_incomplete", summary.incomplete, pool
            yield "patients_expired", summary.expired, pool
            yield "patients_with_refused_values", summary.refused, pool
            yield "patients_without_values", summary.unvalued, pool
            yield "occupants_without_units", summary.occupants, pool
            yield "units_overdrawn", summary.overdrawn, pool
            paused = 0 if summary.paused is None else max(1, now() - summary.paused)
            yield "paused_seconds", paused / SECOND, pool
            yield "improvement_checks_pending", summary.checks_pending, pool
            for category in summary.categories:
                yield "units_free", category.free, pool, category.name
                yield "units_used", category.used, pool, category.name
                yield "patients_eligible", category.eligible, pool, category.name
            for site in summary.sites:
                late = max(0, now() - site.overdue_at) if site.overdue_at else 0
                yield "site_units", site.units, pool, site.name
                yield "site_units_free", site.free, pool, site.name
                yield "site_units_used", site.used, pool, site.name
                yield "site_patients_waiting", site.waiting, pool, site.name
                yield "site_patients_coming", site.coming, pool, site.name
                yield "site_patients_leaving", site.leaving, pool, site.name
                yield "site_transfer_overdue_seconds", late / SECOND, pool, site.name
