"""Seeded days in small regions, with every round held against the whole queue."""

from collections import Counter
from random import Random

import pytest

from allocator.audit.explanation import explain
from allocator.audit.sentences import narrate
from allocator.pool.view import View
from allocator.reserve import Category, ReserveSystem, solve
from tests.pool.region import Region, sites
from tests.pool.ward import with_reserve

NAMES = ["north", "south", "east", "west"]


def some_region(random, backwards=False):
    described = {}
    for name in NAMES:
        others = random.sample([other for other in NAMES if other != name], random.randint(0, 2))
        described[name] = (random.randint(0, 2), *others)
    reusable, spills = random.random() < 0.6, {"spill_after": "0s"} if random.random() < 0.4 else {}
    return Region(
        sites=sites(**dict(reversed(described.items())) if backwards else described),
        resource="reusable" if reusable else "consumable",
        rounds=random.choice(["separate", "cumulative"]),
        categories=with_reserve(40, **spills)[:: random.choice([1, -1])],
        priority=[{"lowest": "sofa"}, "lottery"],
        **random.choice(
            [{}, {"offer_expires_after": "20s"}, {"offer_expires_after": "9s", "retry_after": "9s"}]
        ),
        **{"transfer_within": "15s"} if reusable and random.random() < 0.6 else {},
    )


def some_values(random):
    flags = {"worker": random.random() < 0.3, "stable": random.random() < 0.8}
    return {"sofa": random.randint(1, 9), "at": random.choice(NAMES), **flags}


def something_happens(region, random):
    patient, kind = f"p{random.randrange(25)}", random.random()
    holders = sorted(View(region.pool).holders())
    if kind < 0.5:
        region.arrive(patient, **some_values(random))
    elif kind < 0.65:
        region.update(patient, **dict([random.choice(list(some_values(random).items()))]))
    elif kind < 0.8:
        region.depart(random.choice([patient, *holders]))
    elif kind < 0.9 and holders:
        answer = random.choice(["accepted", "declined", "declined"])
        region.send(f"assignment.{answer}", random.choice(holders), by_site=random.random() < 0.7)
    else:
        stock = "capacity.set" if region.pool.policy.resource == "reusable" else "supply.added"
        region.send(stock, units=random.randint(0, 3), site=random.choice(NAMES))


def day(seed, backwards=False):
    """Yields the region just before each round that would serve somebody, and then holds it."""
    random = Random(seed)
    region = some_region(random, backwards)
    for _ in range(14):
        for _ in range(random.randint(1, 8)):
            something_happens(region, random)
        region.expire()
        if region.pool.has_work(region.at):
            yield region
        region.round(0)
    region.verified()
    assert not any(flag["violation"] for flag in region.published("improvement.flagged"))


def whole_round(region):
    """SCU on everybody who waits, with each holder at their own site, by the library alone."""
    view, problem, policy = View(region.pool), region.pool.problem(region.at), region.pool.policy
    holders = {f"held {n}": problem.holding[n] for n in problem.holding.numbers.tolist()}
    keys = {name: holder.keys for name, holder in holders.items()}
    reach, units = dict.fromkeys(holders, ("held",)), region.free() | {"held": len(holders)}
    for patient in view.patients(view.ids()):
        if standing := view.standing(patient, patient.values):
            keys[patient.id] = [view.ranking.key(standing, lane) for lane in range(2)]
            home = patient.values["at"]
            onward = policy.sites[home].sends_to if patient.values.get("stable", True) else ()
            reach[patient.id] = [site for site in (home, *onward) if site not in patient.refused_by]
    categories = [
        Category(
            category.name,
            problem.stock[lane],
            sorted(
                (name for name in keys if keys[name][lane]), key=lambda name, n=lane: keys[name][n]
            ),
            category.preferential,
        )
        for lane, category in enumerate(policy.categories)
    ]
    matching = solve(ReserveSystem(categories, holders=list(holders), sites=units, reach=reach))
    return {name: through for name, through in matching.assignments.items() if name not in holders}


@pytest.mark.parametrize("seed", range(40))
def test_rounds_are_scu_on_the_whole_queue_and_keep_to_the_sites(seed):
    for region in day(seed):
        view, step = View(region.pool), region.pool.plan(region.at)
        first = {award.patient: award.category for award in step.awards if not award.spillover}
        assert step.awards and first == whole_round(region)
        assert Counter(award.site for award in step.awards) <= Counter(region.free())
        held = {unit.id: unit.site for one in view.patients(view.ids()) for unit in one.units}
        region.round(0)
        after = {unit.id: unit.site for one in view.patients(view.ids()) for unit in one.units}
        assert held.items() <= after.items()
        assert not region.pool.has_work(region.at) or step.moves or view.next_spill(0)


@pytest.mark.parametrize("seed", range(15))
def test_the_order_of_the_sites_changes_nobody_who_is_served(seed):
    one, other = (
        [
            {award.patient for award in region.pool.plan(region.at).awards}
            for region in day(seed, way)
        ]
        for way in (False, True)
    )
    assert one == other


@pytest.mark.parametrize("seed", range(15))
def test_a_better_priority_or_a_wider_reach_never_costs_a_unit(seed):
    for region in day(seed):
        step = region.pool.plan(region.at)
        for award in step.awards:
            for better in ["sofa=0"], ["stable=true"], ["sofa=0", "stable=true"]:
                assert explain(region.pool, step, award.patient, better).what_if.served_through


@pytest.mark.parametrize("seed", range(15))
def test_whoever_goes_without_stands_below_every_cutoff_at_the_sites_in_their_reach(seed):
    for region in day(seed):
        step, view = region.pool.plan(region.at), View(region.pool)
        for patient in view.front(2, 6):
            found = explain(region.pool, step, patient, ["sofa=5"])
            assert narrate(found)
            for result in (
                one for one in (found.decision, found.what_if) if not one.served_through
            ):
                places = {place.site: place for place in result.position.sites}
                for ruling in result.site_rulings:
                    ranks = {rank.category: rank.rank for rank in places[ruling.site].ranks}
                    assert all(ranks.get(one.category, 99) > one.rank for one in ruling.cutoffs)


@pytest.mark.parametrize("seed", range(15))
def test_a_restart_changes_nothing(seed):
    def outputs(restarts):
        for region in day(seed):
            if restarts:
                region.restart_from_snapshot()
        return region.outputs

    assert outputs(True) == outputs(False)
