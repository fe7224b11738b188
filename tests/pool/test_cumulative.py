"""Rounds over the whole stock, in which holders stay served and may change category."""

import json
import runpy
import sqlite3
from collections import Counter
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from random import Random

import numpy as np
import pytest

from allocator.audit.verification import verify
from allocator.policy.fields import SECOND
from allocator.pool.history import records
from allocator.pool.history.replay import BrokenHistory
from allocator.pool.rounds.problem import Uncertified
from allocator.pool.view import View
from allocator.reserve import RULES, Category, ReserveSystem, solve
from tests.audit.archived_ward import ArchivedWard
from tests.pool import crowds
from tests.pool.test_rounds import flags
from tests.pool.ward import ATTRIBUTES, SEED, Ward, event, with_reserve

SEPARATE = {"units": 2, "categories": with_reserve(50)}
BEDS = SEPARATE | {"rounds": "cumulative"}
DOSES = BEDS | {"resource": "consumable", "units": 0, "lookback": "1h"}


def moves(ward):
    return [
        (move["patient"], move["previous_category"], move["category"])
        for move in ward.published("assignment.moved")
    ]


def reserve_bed_left(**sections):
    """A worker lies in the open bed, the workers' bed is free, and somebody else waits."""
    ward = ArchivedWard(**BEDS | sections)
    ward.arrive("stays", sofa=1, worker=True)
    ward.arrive("goes", sofa=2, worker=True)
    assert ward.round() == {"stays": "open", "goes": "workers"}
    ward.arrive("waits", sofa=9)
    ward.depart("goes")
    return ward


def reserve_dose_first(**sections):
    """A worker has had the reserve's dose, and the next is the open category's."""
    ward = ArchivedWard(**DOSES | sections)
    for sofa, patient in enumerate(["w1", "other", "w2"]):
        ward.arrive(patient, sofa=sofa, worker=patient != "other")
    ward.send("supply.added", units=1)
    assert ward.round() == {"w1": "workers"}
    return ward


def next_dose(ward, after=1):
    ward.send("supply.added", units=1)
    return ward.round(after)


def test_a_move_is_published_before_the_award_that_it_makes_room_for():
    ward = reserve_bed_left()
    assert ward.round() == {"waits": "open"}
    first = ward.published("assignment.made")[0]
    moved, made, done = map(json.loads, ward.outputs[-3:])
    assert (moved["type"], moved["subject"]) == ("allocator.assignment.moved", "stays")
    assert moved["data"] == {
        "pool": "icu",
        "sequence": made["data"]["sequence"] - 1,
        "assignment": first["id"],
        "round": 2,
        "category": "workers",
        "previous_category": "open",
    }
    opened, reserved = done["data"]["categories"]
    assert (opened["free"], opened["assigned"], opened["cutoff"]["rank"]) == (0, 1, 1)
    assert (reserved["free"], reserved["assigned"], reserved["cutoff"]["rank"]) == (1, 0, 0)
    ward.depart("stays")
    assert ward.published("assignment.released")[-1]["category"] == "workers"
    assert View(ward.pool).free() == {"open": 0, "workers": 1}


def test_no_round_is_held_only_to_move_holders():
    ward = reserve_bed_left()
    ward.depart("waits")
    assert (ward.round(), ward.pool.round, moves(ward)) == ({}, 1, [])


def test_nobody_is_moved_out_of_the_way_of_a_unit_that_would_spill():
    young = {"name": "open", "share": "50%", "eligible": {"sofa": {"max": 5}}}
    ward = reserve_bed_left(categories=[young, with_reserve(50, spill_after="0s")[1]])
    assert (ward.round(), moves(ward)) == ({"waits": "workers"}, [])


def test_a_holder_by_spillover_gives_way_and_then_holds_in_their_own_right():
    ward = Ward(**BEDS | {"categories": with_reserve(50, spill_after="0s")})
    ward.arrive("a", sofa=1)
    ward.arrive("b", sofa=2)
    ward.round()
    ward.depart("a")
    ward.arrive("c", sofa=3)
    ward.arrive("worker", sofa=4, worker=True)
    assert (ward.round(), moves(ward)) == ({"worker": "workers"}, [("b", "workers", "open")])
    assert not ward.pool.ledger.patients["b"].held[0].spillover


@pytest.mark.parametrize("rounds", ["cumulative", "separate"])
def test_a_holder_counts_by_their_values_at_the_award(rounds):
    ward = reserve_bed_left(rounds=rounds)
    for sofa in range(12):
        ward.update("stays", sofa=sofa, worker=False)
    ward.restart_from_snapshot()
    ward.adopt(**BEDS)
    assert ward.round() == {"waits": "open"}


def test_a_holder_counts_as_of_the_day_of_the_award():
    recent = {"days": {"max": 1}}
    ward = Ward(
        **BEDS | {"categories": with_reserve(50, eligible=recent)},
        attributes=ATTRIBUTES | {"onset": {"type": "date"}},
        scores={"days": [{"days_since": "onset"}]},
    )
    ward.arrive("stays", sofa=1, onset="1970-01-01")
    ward.arrive("goes", sofa=2, onset="1970-01-01")
    ward.round()
    ward.expire(after=5 * 86_400)
    ward.restart_from_snapshot()
    ward.arrive("waits", sofa=3, onset="1970-01-01")
    ward.depart("goes")
    assert (ward.round(), moves(ward)) == ({"waits": "open"}, [("stays", "open", "workers")])


def test_a_new_policy_ranks_the_holders_again():
    ward = reserve_bed_left()
    ward.adopt(**BEDS | {"categories": with_reserve(50, eligible={"sofa": {"min": 20}})})
    assert ward.round() == {}
    ward.adopt(**BEDS | {"categories": with_reserve(50, eligible={"sofa": {"max": 1}})})
    assert ward.round() == {"waits": "open"}


def test_a_holder_whose_value_a_new_policy_refuses_stays_put():
    ward = reserve_bed_left()
    narrower = ATTRIBUTES | {"sofa": {"type": "integer", "min": 5}}
    ward.adopt(**BEDS | {"attributes": narrower})
    ward.arrive("worker", sofa=20, worker=True)
    assert (ward.round(), moves(ward)) == ({"worker": "workers"}, [])


def test_holders_of_a_removed_category_take_no_part():
    ward = reserve_bed_left()
    frail = {"name": "frail", "share": "50%", "eligible": {"sofa": {"min": 5}}}
    ward.adopt(**BEDS | {"units": 3, "categories": [frail, with_reserve(50)[1]]})
    assert (ward.round(), moves(ward)) == ({"waits": "frail"}, [])
    assert ward.holders()["stays"] == "open"


def test_a_new_policy_turns_it_on_and_off_and_the_history_verifies():
    ward = reserve_bed_left(rounds="separate")
    assert ward.round() == {}
    ward.adopt(**BEDS)
    assert ward.round() == {"waits": "open"}
    ward.save()
    ward.adopt(**SEPARATE)
    ward.depart("waits")
    ward.arrive("worker", sofa=5, worker=True)
    ward.arrive("other", sofa=6)
    assert ward.round() == {"worker": "open"}
    ward.depart("stays")
    assert (ward.round(), moves(ward)) == ({}, [("stays", "open", "workers")])
    ward.restart_from_history()
    report = verify(ward.archive(), SEED)
    assert (report.rounds, report.axioms[-1]) == (3, "holders-served")


def test_an_open_offer_is_a_holder():
    ward = reserve_bed_left(offer_expires_after="1m")
    assert ward.round() == {"waits": "open"}
    ward.send("assignment.declined", "stays")
    assert View(ward.pool).free() == {"open": 0, "workers": 1}


def test_a_recorded_unit_and_a_merged_holder_take_part():
    ward = Ward(**BEDS)
    ward.arrive("old id", sofa=1, worker=True)
    ward.send("assignment.recorded", "old id", category="open")
    ward.arrive("waits", sofa=2)
    assert ward.pool.has_work(ward.at)
    ward.send("patient.merged", "new id", replaces="old id")
    assert (ward.round(), moves(ward)) == ({"waits": "open"}, [("new id", "open", "workers")])


def test_a_cancelled_departure_does_not_take_back_a_bed_that_a_move_has_used():
    ward = reserve_bed_left()
    ward.round()
    ward.send("patient.departure_cancelled", "goes")
    assert (sorted(ward.holders()), list(ward.waiting())) == (["stays", "waits"], ["goes"])


@pytest.mark.parametrize("departed", [False, True])
@pytest.mark.parametrize(("after", "served"), [(3_000, "w2"), (4_000, "other")])
def test_a_spent_dose_takes_part_for_the_lookback(after, served, departed):
    ward = reserve_dose_first()
    if departed:
        ward.depart("w1")
    ward.restart_from_snapshot()
    assert list(next_dose(ward, after)) == [served]


def test_a_look_at_a_later_time_changes_no_round():
    ward = reserve_dose_first()
    ward.send("supply.added", units=1)
    assert ward.pool.has_work(ward.at + 4_000 * SECOND)
    assert ward.round() == {"w2": "workers"}


def test_a_longer_lookback_brings_no_dose_back():
    ward = reserve_dose_first()
    next_dose(ward, after=4_000)
    ward.adopt(**DOSES | {"lookback": "1d"})
    ward.restart_from_snapshot()
    assert [one.patient for one in filter(None, ward.pool.problem(ward.at).holding.holders)] == [
        "other"
    ]


def test_a_dose_is_erased_with_its_patient():
    ward = reserve_dose_first()
    ward.depart("w1")
    ward.send("supply.added", units=1)
    assert ward.pool.has_work(ward.at)
    ward.erase()
    assert ward.round() == {"other": "open"}
    assert verify(ward.archive(), SEED).rounds == 1


def test_someone_can_wait_again_while_their_earlier_dose_takes_part():
    ward = reserve_dose_first()
    ward.depart("w1")
    ward.arrive("w1", sofa=1, worker=True)
    assert (next_dose(ward), moves(ward)) == ({"w1": "workers"}, [("w1", "workers", "open")])


def test_a_change_that_only_a_holder_makes_decisive_is_flagged():
    ward = reserve_dose_first()
    ward.arrive("late", sofa=2)
    ward.depart("other")
    ward.update("w2", worker=False, sofa=3)
    assert next_dose(ward) == {"late": "open"}
    assert flags(ward) == {"w2": ("worsened", "lost", False, ["late"])}


def test_passing_a_holder_is_flagged_though_no_list_changes():
    ward = Ward(**BEDS)
    ward.arrive("holder", sofa=5, worker=True)
    ward.round()
    ward.arrive("other", sofa=6)
    ward.arrive("worker", sofa=7, worker=True)
    ward.update("other", sofa=4)
    assert ward.round() == {"other": "open"}
    assert flags(ward) == {"other": ("improved", "gained", False, ["worker"])}


def test_recovery_takes_over_the_moves_that_were_published():
    lost, ward = reserve_bed_left(), reserve_bed_left()
    lost.round()
    events = list(map(json.loads, lost.outputs[len(ward.outputs) : -1]))
    facts = {"sequence": lost.pool.sequence, "round": 2, "digest": lost.pool.digest}
    ward.take(records.Recover, events=events + events, **facts)
    assert (ward.round(), ward.holders()) == ({}, lost.holders())
    assert ward.pool.core.stock.used == {"open": 1, "workers": 1}


def test_a_recovered_holder_is_ranked_by_their_events_read_again():
    lost = reserve_bed_left()
    ward = Ward(**BEDS)
    events = [one for one in map(json.loads, lost.outputs) if "subject" in one]
    ward.now = lost.now
    ward.take(records.Recover, events=events, sequence=len(lost.outputs), round=1, digest="")
    for raw in lost.entries:
        ward.deliver(*records.Entry.decode("icu", raw).events)
    assert ward.round() == {"waits": "open"}


def test_a_round_that_drops_a_holder_is_refused(monkeypatch):
    ward, honest = reserve_bed_left(), RULES["scu"]
    ward.arrive("first", sofa=0)
    ward.arrive("second", sofa=0, worker=True)

    def forgetful(system):
        return honest.function(replace(system, holders=()))

    monkeypatch.setitem(RULES, "scu", replace(honest, function=forgetful))
    with pytest.raises(Uncertified, match="holders-served"):
        ward.round()


def test_verify_notices_a_round_with_other_moves():
    ward = reserve_bed_left()
    ward.pool.take(ward.pool.plan(ward.at).model_copy(update={"moves": []}))
    ward.collect()
    with pytest.raises(BrokenHistory, match="round 2: the stored changes of category"):
        verify(ward.archive(), SEED)


def test_any_way_of_splitting_a_delivery_serves_the_same_people():
    random, unlike_separate = Random(0), 0

    def served(seed, deliveries, rounds):
        same = Random(seed)
        sections = crowds.sections(same) | {"resource": "consumable", "units": 0, "rounds": rounds}
        ward = crowds.crowded(same, same.randint(5, 25), **sections)
        for units in deliveries:
            ward.send("supply.added", units=units)
            ward.round()
        return ward.holders()

    for seed in range(60):
        parts = [random.choice([1, 1, 1, 2, 5]) for _ in range(random.randint(2, 10))]
        batch = served(seed, [sum(parts)], "separate").keys()
        assert served(seed, parts, "cumulative").keys() == batch
        unlike_separate += served(seed, parts, "separate").keys() != batch
    assert unlike_separate > 10


@pytest.mark.parametrize(("precedence", "about"), [(1, 44), (-1, 30)], ids=["open", "reserve"])
def test_a_hundred_doses_one_by_one_go_as_one_batch_does(precedence, about):
    def workers_served(seed, deliveries):
        categories = with_reserve(20)[::precedence]
        ward = Ward(seed, **DOSES | {"categories": categories, "priority": ["lottery"]})
        values = [{"sofa": 1, "worker": number < 300} for number in range(1_000)]
        ward.deliver(
            *(
                event("patient.arrived", str(n), 0, str(n), attributes=v)
                for n, v in enumerate(values)
            )
        )
        for units in deliveries:
            ward.send("supply.added", units=units)
            ward.round()
        served = {made["patient"] for made in ward.published("assignment.made")}
        assert len(served) == 100
        return {patient for patient in served if int(patient) < 300}

    counts = []
    for seed in "abcd":
        served = workers_served(seed, [1] * 100)
        assert served == workers_served(seed, [100])
        counts.append(len(served))
    assert np.mean(counts) == pytest.approx(about, abs=3)


def whole_stock(ward, known):
    """The system of all holders and all who wait, from each one's standing as the test knows it."""
    ranking, held, free = ward.pool.core.queue.ranking, ward.holders(), View(ward.pool).free()
    categories = []
    for order, c in enumerate(ward.pool.policy.categories):
        keys = {name: ranking.key(known[name], order) for name in (*held, *ward.waiting())}
        priority = sorted((name for name in keys if keys[name]), key=keys.get)
        units = Counter(held.values())[c.name] + free[c.name]
        categories.append(Category(c.name, units, priority, c.preferential, c.stage))
    return ReserveSystem(categories, holders=list(held))


def test_in_a_stream_no_holder_loses_a_unit_and_no_unit_idles_that_a_move_could_use():
    random, moved = Random(1), 0
    for _ in range(15):
        ward, known = Ward(**crowds.sections(random), rounds="cumulative"), {}
        for number in range(60):
            ward.arrive(name := f"p{number}", **crowds.values(random))
            known[name] = ward.pool.core.queue.ranked.standing(name)
            for holder in ward.holders():
                if random.random() < 0.1:
                    ward.depart(holder)
                elif random.random() < 0.1:
                    ward.update(holder, **crowds.values(random))
            if random.random() < 0.05:
                ward.restart_from_snapshot()
            if random.random() < 0.7:
                held, best = ward.holders(), solve(whole_stock(ward, known), "scu-bipartite")
                ward.round()
                more = len(best.assignments) > len(held)
                assert ward.holders() == (best.assignments if more else held)
                assert ward.holders().keys() >= held.keys()
        assert {reason for _, reason in ward.releases()} == {"departed"}
        moved += len(moves(ward))
    assert moved > 100


def test_the_example_consumer_follows_moves_in_any_order():
    ward = reserve_bed_left()
    ward.round()
    ward.depart("waits")
    ward.arrive("worker", sofa=5, worker=True)
    ward.round()
    assert len(moves(ward)) == 2
    example = runpy.run_path(Path(__file__).parents[2] / "docs" / "examples" / "holders.py")
    sent = [raw for raw in ward.outputs if b"allocator.assignment." in raw]
    for count, expected in [(5, {"stays": "workers", "waits": "open"}), (8, ward.holders())]:
        with closing(sqlite3.connect(":memory:")) as database:
            database.executescript(example["SCHEMA"])
            for raw in [*reversed(sent[:count]), *sent[:count]]:
                example["store"](database, raw)
            assert dict(database.execute("SELECT patient, category FROM holders")) == expected
