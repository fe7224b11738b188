"""Which sites one patient could go to, why not the others, and where they stand at each."""

from collections.abc import Iterator, Set

from allocator.audit.findings import FailedTest, Rank, SitePlace
from allocator.events.times import to_text
from allocator.policy.conditions import Condition
from allocator.policy.fields import Sent, Values
from allocator.policy.ranking import Ranking, Standing
from allocator.pool.view import PatientView, View


def site_places(
    view: View, patient: PatientView, values: Sent, standing: Standing | None
) -> Iterator[SitePlace]:
    """Yields every site of the pool, the patient's own first, and then those that it sends to."""
    ranking, policy = view.ranking, view.ranking.policy
    if not (standing and standing.reach):
        return
    home, reach = standing.reach
    near, free = (home, *policy.sites[home].sends_to), view.free_at_sites()
    known = ranking.facts(values), ranking.in_doubt(values)
    unmovable = tuple(failed_tests(ranking, policy.movable, *known)) if policy.movable else ()
    for site in dict.fromkeys([*near, *policy.sites]):
        place = SitePlace(site=site, free=free.get(site, 0), in_reach=site in reach)
        more: dict[str, object]
        if site in reach:
            ranks = (
                (lane, *view.rank(patient.id, standing, lane, site)) for lane in ranking.serving
            )
            names = [*policy.weights, None]
            more = {
                "ranks": tuple(Rank(category=names[n], rank=r, of=of) for n, r, of in ranks if r)
            }
        elif site not in near:
            more = {"why_not": "not_sent_there"}
        elif failed := tuple(failed_tests(ranking, policy.sites[site].eligible, *known)):
            more = {"why_not": "ineligible", "failed": failed}
        elif site != home and unmovable:
            more = {"why_not": "not_movable", "failed": unmovable}
        else:
            until = patient.refused_by[site]
            more = {"why_not": "refused", "until": until and to_text(until)}
        yield place.model_copy(update=more)


def failed_tests(
    ranking: Ranking, condition: Condition, facts: Values, in_doubt: Set[str] = frozenset()
) -> Iterator[FailedTest]:
    """Yields the parts of a condition that do not hold, or that a refused value leaves in doubt."""
    for part in condition.parts():
        if not ranking.compile(part)(facts):
            yield FailedTest(test=str(part), values={name: facts.get(name) for name in part.reads})
        elif doubtful := sorted(in_doubt & set(part.reads)):
            yield FailedTest(test=f"{doubtful[0]} has a usable value", values={doubtful[0]: None})
