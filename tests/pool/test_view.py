"""Other packages read a pool through its view, and get values that stay as they were."""

import ast
import copy
from pathlib import Path
from random import Random

import pytest

import allocator
from allocator.audit.explanation import explain_present
from allocator.pool.view import Follower, View
from tests.pool import crowds
from tests.pool.ward import Ward, with_reserve


def test_no_other_package_reaches_inside_a_pool():
    """import-linter sees imports, and cannot see an attribute of a pool that was passed in."""
    source = Path(allocator.__file__).parent
    outside = [file for file in source.rglob("*.py") if source / "pool" not in file.parents]
    reaching = [
        f"{file.relative_to(source)}:{node.lineno}"
        for file in outside
        for node in ast.walk(ast.parse(file.read_text()))
        if isinstance(node, ast.Attribute) and node.attr in ("core", "ledger", "empty_queue")
    ]
    assert (len(outside) > 100, reaching) == (True, [])


def test_an_answer_does_not_change_with_the_pool_nor_the_pool_with_an_answer():
    ward = Ward(offer_expires_after="1m")
    ward.arrive("a", sofa=1)
    ward.arrive("b")
    ward.round()
    view = View(ward.pool)

    def answers():
        return view.patient("a"), view.stock(), view.incomplete(), view.ids(), view.counts()

    given = answers()
    kept = copy.deepcopy(given)
    patient, stock, incomplete, ids, _ = answers()
    for part in patient.values, stock.used, incomplete, ids:
        part.clear()
    assert answers() == kept
    ward.send("assignment.accepted", "a")
    ward.update("a", sofa=9)
    ward.update("b", sofa=2)
    ward.depart("a")
    assert given == kept != answers()


@pytest.mark.parametrize("seed", range(6))
def test_every_way_to_ask_gives_the_same_status_and_rank(seed):
    random = Random(seed)
    ward = Ward(**crowds.sections(random))
    for number in range(60):
        ward.arrive(f"p{number}", **(crowds.values(random) if number % 10 else {}))
    ward.round()
    for number in random.sample(range(60), 8):
        ward.depart(f"p{number}")
    ward.pool.draw()
    view = View(ward.pool)
    ids = view.ids()
    patients, statuses = list(view.patients(ids)), view.statuses(ids)
    assert statuses == [view.status(patient)[0] for patient in patients]
    counts = view.counts()
    assert counts.ineligible == statuses.count("ineligible")
    assert counts.ranked - counts.ineligible == statuses.count("waiting")
    assert counts.incomplete == statuses.count("incomplete") > 0
    for lane, ranks in enumerate(view.ranks(ids).ranks.tolist()):
        front = view.front(lane, len(ids))
        assert ranks == [front.index(name) + 1 if name in front else 0 for name in ids]
        asked = [view.rank(one.id, view.standing(one, one.values), lane) for one in patients]
        assert asked == [(rank or None, len(front)) for rank in ranks]


def test_a_follower_hears_of_each_change_once_and_of_everyone_after_a_new_policy():
    ward = Ward()
    ward.arrive("before", sofa=5)
    follower = Follower(ward.pool)
    ward.arrive("ranked", sofa=1)
    ward.arrive("lacking")
    ward.arrive("twin", sofa=2)
    ward.send("patient.merged", "ranked", replaces="twin")
    everyone, (part,) = follower.take(False, 10)
    assert (everyone, part.ranked, part.unranked["twin"]) == (False, ["ranked"], None)
    assert part.unranked["lacking"].lacking == ["sofa"]
    assert [(one.id, one.merged) for one in part.details] == [("ranked", ("twin",))]
    assert follower.take(False, 10) == (False, [])
    ward.adopt(units=2)
    everyone, parts = follower.take(False, 2)
    assert (everyone, [part.ranked for part in parts]) == (True, [["before", "ranked"], []])


def test_a_unit_of_a_renamed_category_is_explained_under_the_new_name():
    ward = Ward(units=2, categories=with_reserve(50))
    ward.arrive("first", sofa=1)
    ward.arrive("nurse", sofa=2, worker=True)
    assert ward.round()["nurse"] == "workers"
    ward.adopt(units=2, categories=with_reserve(50, name="staff"))
    (unit,) = explain_present(ward.pool, ward.at, "nurse").now.units
    assert unit.category == "staff"


def test_a_value_that_has_gone_stale_since_the_last_record_is_not_explained_as_standing():
    ward = Ward(attributes={"sofa": {"type": "integer", "fresh_for": "1m"}})
    ward.arrive("a", sofa=1)
    assert explain_present(ward.pool, ward.at, "a").now.status == "waiting"
    ward.now += 60
    now = explain_present(ward.pool, ward.at, "a").now
    assert (now.status, now.values) == ("incomplete", {})
