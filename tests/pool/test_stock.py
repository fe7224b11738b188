"""Units over time: who keeps them, whose share they are, and what a new policy does to them."""

from collections import Counter

import pytest

from allocator.pool.view import View
from tests.pool.ward import ATTRIBUTES, Ward, event, with_reserve


def crowd(ward, count, name="p", **attributes):
    values = {"sofa": 5} | attributes
    ward.deliver(
        *(event("patient.arrived", f"{name}{n}", n, attributes=values) for n in range(count))
    )


def test_an_idle_pool_writes_nothing():
    ward = Ward(categories=with_reserve(100))
    ward.arrive("a", sofa=1)
    assert (ward.round(), ward.outputs, len(ward.steps)) == ({}, [], 1)


def test_a_round_never_takes_a_unit_back_but_a_departure_returns_it():
    ward = Ward()
    ward.arrive("a", sofa=20)
    ward.round()
    ward.arrive("b", sofa=0)
    ward.update("a", sofa=None)
    assert ward.round() == {}
    ward.depart("a")
    assert (ward.round(), ward.releases()) == ({"b": "open"}, [("a", "departed")])


def test_a_dose_is_spent_without_a_release_and_a_new_stay_may_get_another():
    ward = Ward(resource="consumable")
    ward.arrive("a", sofa=1)
    ward.round()
    ward.depart("a")
    ward.arrive("a", sofa=1)
    assert (ward.round(), ward.releases()) == ({}, [])
    ward.send("supply.added", units=1)
    assert ward.round() == {"a": "open"}


def test_a_late_departure_from_an_earlier_stay_leaves_the_unit_of_this_one():
    ward = Ward()
    ward.arrive("a", time=1, sofa=1)
    ward.arrive("a", time=3, sofa=1)
    ward.round()
    ward.depart("a", time=2)
    assert ward.holders() == {"a": "open"}


def test_when_capacity_shrinks_holders_stay():
    ward = Ward(units=2)
    crowd(ward, 3)
    ward.round()
    ward.send("capacity.set", units=1)
    assert list(ward.holders()) == ["p0", "p1"]
    ward.depart("p0")
    assert ward.round() == {}
    ward.depart("p1")
    assert ward.round() == {"p2": "open"}


def test_the_capacity_keeps_its_latest_value():
    ward = Ward()
    ward.send("capacity.set", time=5, units=7)
    ward.send("capacity.set", time=4, units=3)
    assert View(ward.pool).free() == {"open": 7}


def test_a_delivery_counts_once_and_waste_may_overtake_it():
    ward = Ward(resource="consumable", units=0)
    ward.send("supply.added", units=-2)
    assert View(ward.pool).free() == {"open": 0}
    for _ in range(2):
        ward.deliver(event("supply.added", "", 1, units=5))
    assert View(ward.pool).free() == {"open": 3}


def serve(categories, doses, batch, workers):
    ward = Ward(resource="consumable", units=0, categories=categories)
    for number in range(2 * doses):
        ward.arrive(f"p{number}", sofa=1, worker=number % 10 in workers)
    for _ in range(doses // batch):
        ward.send("supply.added", units=batch)
        ward.round()
    return ward.holders()


def test_twenty_doses_one_at_a_time_give_a_fifth_of_them_to_the_reserve():
    served = serve(with_reserve(20), 20, 1, workers={9})
    assert Counter(served.values()) == {"open": 16, "workers": 4}


def test_precedence_holds_within_a_round_and_not_across_rounds():
    workers = {2, 5, 8}

    def beneficiaries(categories, batch):
        return sum(int(name[1:]) % 10 in workers for name in serve(categories, 100, batch, workers))

    open_first, reserve_first = with_reserve(20), with_reserve(20)[::-1]
    assert (beneficiaries(open_first, 100), beneficiaries(reserve_first, 100)) == (44, 30)
    assert (beneficiaries(open_first, 1), beneficiaries(reserve_first, 1)) == (30, 30)


def test_a_hard_reserve_keeps_its_units_idle():
    ward = Ward(units=5, categories=with_reserve(20))
    crowd(ward, 6)
    assert len(ward.round()) == 4
    assert (ward.round(after=10**6), View(ward.pool).free()) == ({}, {"open": 0, "workers": 1})


def test_a_soft_reserve_spills_under_its_own_name_once_its_time_is_up():
    ward = Ward(units=2, categories=with_reserve(50, spill_after="10s"))
    crowd(ward, 3)
    assert [ward.round(after) for after in (1, 8, 1)] == [{"p0": "open"}, {}, {"p1": "workers"}]
    assert [made["spillover"] for made in ward.published("assignment.made")] == [False, True]
    ward.depart("p1")
    assert [ward.round(after) for after in (9, 1)] == [{}, {"p2": "workers"}]


def test_each_unit_of_a_soft_reserve_has_its_own_clock():
    ward = Ward(resource="consumable", categories=with_reserve(100, spill_after="10s"))
    crowd(ward, 3)
    ward.expire(4)
    ward.send("supply.added", units=1)
    assert [len(ward.round(after)) for after in (5, 4, 1)] == [1, 0, 1]


def test_a_unit_spills_neither_past_a_beneficiary_nor_out_of_the_pool():
    categories = with_reserve(100, spill_after="0s")
    ward = Ward(units=2, categories=categories, eligible={"sofa": {"min": 2}})
    ward.arrive("outside", sofa=1)
    ward.arrive("worker", sofa=20, worker=True)
    assert ward.round() == {"worker": "workers"}


def full_ward(**sections):
    """Two patients hold open units and two hold the reserve's. One more of each kind waits."""
    ward = Ward(units=4, categories=with_reserve(50), **sections)
    crowd(ward, 3)
    crowd(ward, 3, "w", sofa=9, worker=True)
    assert ward.round() == {"p0": "open", "p1": "open", "w0": "workers", "w1": "workers"}
    return ward


def test_a_new_policy_ranks_again_and_holders_keep_their_units():
    ward = full_ward()
    ward.adopt(units=5, priority=[{"highest": "sofa"}])
    assert ward.round() == {"w2": "open"}
    assert (len(ward.holders()), ward.releases()) == (5, [])
    assert [made["policy_version"] for made in ward.published("assignment.made")] == [1] * 4 + [2]


def test_a_renamed_category_keeps_its_holders_and_its_count():
    ward = full_ward()
    ward.adopt(units=6, categories=with_reserve(50, name="staff"))
    assert View(ward.pool).free() == {"open": 1, "staff": 1}
    ward.depart("w0")
    assert View(ward.pool).free() == {"open": 1, "staff": 2}
    assert ward.published("assignment.released")[0]["category"] == "workers"


def test_the_units_of_a_removed_category_return_to_the_others():
    ward = full_ward()
    ward.adopt(units=4)
    assert View(ward.pool).free() == {"open": 0}
    ward.depart("w0")
    assert ward.round() == {"p2": "open"}


@pytest.mark.parametrize(
    ("categories", "free"),
    [
        (with_reserve(25), {"open": 3, "workers": 1}),
        (with_reserve(50, name="staff"), {"open": 2, "staff": 2}),
    ],
)
def test_a_consumable_pool_counts_afresh_when_its_shares_change(categories, free):
    ward = full_ward(resource="consumable")
    ward.adopt(resource="consumable", units=99, categories=categories)
    ward.send("supply.added", units=4)
    assert View(ward.pool).free() == free


def test_a_reusable_stock_follows_the_policy_until_its_capacity_is_set():
    ward = Ward()
    ward.adopt(units=2)
    assert View(ward.pool).free() == {"open": 2}
    ward.send("capacity.set", units=5)
    ward.adopt(units=3)
    assert View(ward.pool).free() == {"open": 5}


def test_a_value_that_a_new_policy_refuses_leaves_its_patient_incomplete():
    ward = full_ward()
    narrower = ATTRIBUTES | {"sofa": {"type": "integer", "max": 8}}
    ward.adopt(attributes=narrower)
    assert ward.pool.core.queue.groups.incomplete == {"w2"}
