"""A pool solves on the front of each order. Its result must hold for the whole queue."""

from dataclasses import replace
from random import Random

import pytest

from allocator.pool.rounds.problem import Uncertified
from allocator.pool.view import View
from allocator.reserve import RULES, Category, ReserveSystem, check, solve
from tests.pool.ward import ATTRIBUTES, Ward, with_reserve

POOL_RULES = ["scu", "mma", "da"]


def one_worker_and_one_other(rule):
    ward = Ward(rule=rule, units=2, categories=with_reserve(50))
    ward.arrive("worker", sofa=1, worker=True)
    ward.arrive("other", sofa=2)
    return ward


def crowded(rule, staged, random):
    def category(name, share, stage, **fields):
        return {"name": name, "share": f"{share}%", **({"stage": stage} if staged else {})} | fields

    ward = Ward(
        rule=rule,
        units=random.randint(1, 8),
        attributes=ATTRIBUTES | {"age": {"type": "integer"}},
        categories=[
            category("open", 40, 1),
            category("workers", 30, 0, preferential=True, eligible={"worker": True}),
            category("old", 30, 0, preferential=True, eligible={"age": {"min": 80}})
            | {"priority": [{"highest": "age"}, "lottery"]},
        ],
    )
    for number in range(random.randint(1, 25)):
        worker = random.random() < 0.2
        ward.arrive(
            f"p{number}", sofa=random.randint(0, 9), age=random.randint(60, 85), worker=worker
        )
    return ward


def whole_queue(pool):
    """Return the reserve system of everyone who waits, ranked one by one."""
    ranking, queue, free = pool.core.queue.ranking, pool.core.queue.ranked, View(pool).free()
    categories = []
    for order, c in enumerate(pool.policy.categories):
        keys = {patient: ranking.key(queue.standing(patient), order) for patient in queue}
        priority = sorted((patient for patient in keys if keys[patient]), key=keys.get)
        categories.append(Category(c.name, free[c.name], priority, c.preferential, c.stage))
    return ReserveSystem(categories)


@pytest.mark.parametrize("staged", [False, True])
@pytest.mark.parametrize("rule", POOL_RULES)
def test_a_round_keeps_its_rules_promises_to_the_whole_queue(rule, staged):
    random = Random(0)
    for _ in range(30):
        ward = crowded(rule, staged, random)
        system = whole_queue(ward.pool)
        served = ward.round()
        assert check(system, served, RULES[rule].promises) == []
        assert [done["rule"] for done in ward.published("round.completed")] == [rule]
        # MMA may start from any largest matching, so a shorter list may lead it to another.
        if rule != "mma":
            assert served == solve(system, rule).assignments


def test_da_is_not_held_to_a_maximum_that_it_does_not_promise():
    assert one_worker_and_one_other("da").round() == {"worker": "open"}
    assert one_worker_and_one_other("mma").round() == {"other": "open", "worker": "workers"}


def test_mma_is_held_to_the_maximum_that_it_promises(monkeypatch):
    monkeypatch.setitem(RULES, "mma", replace(RULES["mma"], function=RULES["da"].function))
    ward = one_worker_and_one_other("mma")
    with pytest.raises(Uncertified, match="maximum-cardinality"):
        ward.round()
    assert ward.holders() == {}


@pytest.mark.parametrize("rule", POOL_RULES)
def test_a_stage_overrides_the_position_in_the_policy(rule):
    first, second = with_reserve(50)
    ward = Ward(rule=rule, units=2, categories=[first | {"stage": 1}, second | {"stage": 0}])
    for sofa, (patient, worker) in enumerate([("a", True), ("b", False), ("c", True)]):
        ward.arrive(patient, sofa=sofa, worker=worker)
    assert ward.round() == {"a": "workers", "b": "open"}
