"""Where one patient stands in a pool, with their own values or with others."""

from collections.abc import Iterable, Iterator

from allocator.audit.findings import FailedTest, Missing, PatientState, Place, Unit
from allocator.audit.site_places import failed_tests, site_places
from allocator.events.times import to_text
from allocator.policy.conditions import Condition
from allocator.policy.description import describe_priority
from allocator.policy.fields import Sent, Value
from allocator.pool.view import PatientView, RoundProblem, View


class Candidate:
    """A patient before the pool's next round, who has their own values or the given ones."""

    def __init__(
        self, view: View, problem: RoundProblem, patient: PatientView, values: Sent | None = None
    ) -> None:
        self.view, self.problem, self.patient = view, problem, patient
        self._values = patient.values if values is None else values
        self.facts = problem.ranking.facts(self._values)
        self.standing = view.standing(patient, self._values)

    def position(self) -> PatientState:
        patient, ranking = self.patient, self.problem.ranking
        status, since = self.view.status(patient, self._values)
        lacking = ranking.lacking(self._values) if status == "incomplete" else []
        known = [n for n in ranking.policy.attributes | ranking.policy.declared if n in self.facts]
        derived = [] if patient.absence else [*ranking.policy.lookups, *ranking.policy.scores]
        # A value that is only supposed makes up for any that was refused or went stale.
        same = {n for n in ranking.policy.attributes if self._has_their_own(n)}
        bad = [n for n, value in self._values.items() if value is None]
        bad += [n for n in patient.refusals if n in same and n not in bad]
        refused = [name for name in bad if name not in lacking]
        outdated = {} if status == "departed" else patient.outdated
        reach, transit = self.standing.reach if self.standing else None, patient.in_transit_until
        return PatientState(
            status=status,
            since=None if since is None else to_text(since),
            values={} if status == "departed" else {n: self.facts[n] for n in known},
            missing=self._missing(lacking),
            refused=self._missing(refused),
            workings={name: ranking.working(name, self._values) for name in derived},
            as_of=ranking.today and str(ranking.today),
            drawn_under=None if patient.drawn_under == patient.id else patient.drawn_under,
            between_visits=to_text(patient.between_visits) if patient.between_visits else None,
            outdated={name: to_text(time) for name, time in outdated.items() if name in same},
            occupant=patient.id in self.view.occupants(),
            units=tuple(
                Unit(
                    assignment=held.id,
                    category=held.category,
                    round=held.round,
                    spillover=held.spillover,
                    made_at=to_text(held.made),
                    expires_at=None if held.expires is None else to_text(held.expires),
                    moved=held.moved,
                    site=held.site or None,
                )
                for held in patient.units
            ),
            places=tuple(map(self._place, ranking.serving if self.standing else ())),
            site=(reach.home if reach else patient.site) or None,
            sites=tuple(site_places(self.view, patient, self._values, self.standing)),
            in_transit_until=to_text(transit) if transit else None,
        )

    def key_values(self, lane: int) -> dict[str, Value | None]:
        arrival = to_text(self.patient.waiting_since or 0)
        return self.problem.ranking.key_values(self._values, arrival, self.standing, lane)

    def _has_their_own(self, attribute: str) -> bool:
        return self._values.get(attribute, ()) == self.patient.values.get(attribute, ())

    def _missing(self, attributes: Iterable[str]) -> tuple[Missing, ...]:
        """Pairs each attribute with the reason that its value was refused, if one was sent."""
        refusals = self.patient.refusals
        return tuple(Missing(attribute=name, refused=refusals.get(name)) for name in attributes)

    def _place(self, lane: int) -> Place:
        problem, policy = self.problem, self.problem.ranking.policy
        category = policy.categories[lane] if lane < len(policy.categories) else None
        conditions = [policy.eligible, *([category.eligible] if category else [])]
        rank, size = self.view.rank(self.patient.id, self.standing, lane)
        return Place(
            category=category.name if category else None,
            free=problem.free[category.name] if category else sum(problem.ripe.values()),
            eligible=rank is not None,
            failed=tuple(self._failed(lane, conditions)),
            priority=describe_priority(problem.ranking.priorities[lane]),
            values=self.key_values(lane),
            rank=rank,
            of=size,
        )

    def _failed(self, lane: int, conditions: list[Condition]) -> Iterator[FailedTest]:
        ranking = self.problem.ranking
        if until := self.patient.barred_until:
            yield FailedTest(test=f"no further dose is given before {to_text(until)}", values={})
        if self.patient.between_visits:
            yield FailedTest(test="a visit is open", values={})
        for name in [*ranking.barred(self._values), []][lane]:
            yield FailedTest(test=f"{name} has a usable value", values={name: None})
        for condition in conditions:
            yield from failed_tests(ranking, condition, self.facts)
