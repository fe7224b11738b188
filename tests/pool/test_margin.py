"""Improvement checks on a round's margin give the flags that whole rounds give."""

from dataclasses import replace
from random import Random

import pytest

from allocator.pool.rounds import improvements
from allocator.pool.rounds.margin import Margin
from allocator.reserve import RULES
from benchmarks.improvements import owed
from tests.pool import crowds
from tests.pool.test_rounds import flags, serve_the_last
from tests.pool.ward import Ward, with_reserve


def changed(random, **sections):
    """A pool that has held a round, in which everyone who waits has new values since."""
    ward = crowds.crowded(random, random.randint(20, 90), **sections)
    ward.send("capacity.set", units=(units := random.randint(0, 30)))
    ward.round()
    for holder in random.sample(sorted(ward.holders()), len(ward.holders()) // 4):
        ward.depart(holder)
    ward.send("capacity.set", units=units + random.randint(1, 35))
    for patient in ward.waiting():
        ward.update(patient, **crowds.values(random))
    return ward


@pytest.mark.parametrize("soft", [False, True])
@pytest.mark.parametrize(
    "kind", [{"rule": "scu"}, {"rule": "da"}, {"rounds": "cumulative"}], ids=str
)
def test_the_margin_turns_the_same_outcomes_as_the_whole_round(kind, soft):
    random, turned = Random(f"{kind}{soft}"), 0
    for _ in range(20):
        ward = changed(random, **crowds.sections(random, soft), **kind)
        problem = ward.pool.problem(ward.at)
        served = frozenset(award.patient for award in problem.solve().awards)
        margin, queue = Margin(problem), ward.pool.core.queue.ranked
        assert margin.reproduces(served)
        for patient in queue:
            before = crowds.values(random)
            standing = random.choice([None, *[problem.ranking.standing(patient, before, 0, 1)] * 9])
            other = {one.patient for one in problem.supposing(patient, standing).solve().awards}
            assert margin.turned(patient, standing) == other ^ served
            turned += other != served
    assert turned > 100


def counting(monkeypatch, function=RULES["scu"].function):
    """Puts a function in the place of SCU, and returns a list of the units in each system."""
    sizes = []

    def rule(system):
        sizes.append(sum(category.units for category in system.categories))
        return function(system)

    monkeypatch.setitem(RULES, "scu", replace(RULES["scu"], function=rule, promises=("capacity",)))
    return sizes


def test_the_rule_runs_on_few_whole_rounds_however_many_patients_changed(monkeypatch):
    checks, sizes = owed(200), counting(monkeypatch)
    found = checks.run()
    assert sizes.count(200) <= 5 < len(sizes)
    monkeypatch.setattr(improvements, "_FEW", 200)
    assert checks.run() == found
    assert len(found) > 20 and sizes.count(200) > 50


def punish_the_first(system):
    """SCU, but that whoever stands first in the first category is not served."""
    first, *others = system.categories
    rest = replace(system, categories=[replace(first, priority=first.priority[1:]), *others])
    served, *later = HONEST(rest)
    return [served + 1, *later]


def punish_the_first_of_many(system):
    """The same only in a large system, so that no margin shows it."""
    return (punish_the_first if system.categories[0].units > 15 else HONEST)(system)


HONEST = RULES["scu"].function


@pytest.mark.parametrize("function", [serve_the_last, punish_the_first, punish_the_first_of_many])
def test_a_faulty_rule_is_convicted_among_many_changes(monkeypatch, function):
    counting(monkeypatch, function)
    ward = Ward(units=40, categories=with_reserve(50))
    for number in range(45):
        ward.arrive(f"p{number}", sofa=2 + number // 2)
    for number in range(10):
        ward.update(f"p{number}", sofa=1)
    last = "p25" if function is serve_the_last else "p12"
    ward.update(last, sofa=0)
    ward.round()
    assert flags(ward)[last][:3] == ("improved", "lost", True)
