"""An explanation is about this patient as they are now, and its history says what happened."""

import pytest

from allocator.audit.patient_history import Question, investigate
from allocator.audit.redaction import without_others
from allocator.audit.sentences import narrate
from allocator.audit.verification import verify
from allocator.pool.view import View
from tests.audit.archived_ward import ArchivedWard
from tests.pool.ward import ATTRIBUTES, SEED, event, with_reserve


def ask(ward, patient, *question):
    return investigate(ward.archive(), SEED, Question(patient, *question))


def told(found):
    return {passage.title: [str(line.text) for line in passage.lines] for passage in narrate(found)}


def by_user(ward, kind, patient="", **data):
    ward.now += 1
    ward.deliver(event(kind, patient, ward.now, f"u{ward.now}", **data)._replace(actor="night"))


@pytest.mark.parametrize("typed", [None, 1])
@pytest.mark.parametrize("asked", ["won", "lost"])
@pytest.mark.parametrize(("survivor", "replaced"), [("won", "lost"), ("lost", "won")])
def test_two_ids_that_waited_in_a_round_each_have_their_ruling(survivor, replaced, asked, typed):
    ward = ArchivedWard()
    ward.arrive("won", sofa=1)
    ward.arrive("lost", sofa=2)
    ward.round()
    ward.send("patient.merged", survivor, replaces=replaced)
    passages = told(ask(ward, asked, typed))
    assert passages["Round 1, as won"][0] == "won was served through open."
    assert passages["Round 1, as lost"][0] == "lost was not served."


def test_a_readmitted_patient_s_what_if_is_about_now_unless_a_round_is_named():
    ward = ArchivedWard()
    ward.arrive("back", sofa=1)
    ward.round()
    ward.depart("back")
    ward.arrive("other", sofa=5)
    ward.arrive("back", sofa=9)
    passages = told(ask(ward, "back", None, ["sofa=2"]))
    assert (
        passages["If sofa were 2"][0] == "In a round held now, back would be served through open."
    )
    assert passages["Round 1"][0] == "This round was before back last arrived or was put back."
    assert ask(ward, "back", 1, ["sofa=2"]).what_if.round == 1
    ward.round()
    assert (ask(ward, "back").came_back, ask(ward, "back", None, ["sofa=2"]).what_if.round) == (
        False,
        2,
    )


def test_a_holder_whom_a_round_moved_is_not_said_to_have_gone_without():
    ward = ArchivedWard(units=2, rounds="cumulative", categories=with_reserve(50))
    ward.arrive("moved", sofa=1, worker=True)
    ward.send("assignment.recorded", "moved", category="open")
    ward.arrive("other", sofa=2)
    assert ward.round() == {"other": "open"}
    passages = told(ask(ward, "moved", 1, ["sofa=20"]))
    assert passages["Round 1"][0] == "moved already had a unit, and kept it."
    assert "not" not in passages["If sofa were 20"][0]


def test_a_refused_value_after_a_good_one_is_to_be_mended_and_the_history_says_so():
    ward = ArchivedWard(units=0)
    ward.arrive("a", sofa=3)
    ward.update("a", sofa=99)
    ward.restart_from_snapshot()
    passages = told(ask(ward, "a"))
    assert View(ward.pool).to_mend() == {"a"}
    why = "above the maximum of 24"
    assert f"The value sent for sofa was {why}, so the one before stands." in passages["Now"]
    assert passages["History"][1] == f"No value was changed. Refused: sofa 99, which is {why}."
    ward.update("a", sofa=3)
    assert (View(ward.pool).to_mend(), ask(ward, "a").now.refused) == (set(), ())


def test_a_stale_value_is_said_to_be_out_of_date():
    ward = ArchivedWard(units=0, attributes={"sofa": ATTRIBUTES["sofa"] | {"fresh_for": "1m"}})
    ward.arrive("a", sofa=3)
    ward.expire(90)
    assert told(ask(ward, "a"))["Now"][1:] == [
        "The policy requires sofa, and its value is out of date.",
        "The last value of sofa is from 1970-01-01 00:01:41 UTC, which is longer ago than the "
        "policy allows.",
    ]


def test_a_feed_s_events_have_their_source_and_never_push_out_what_a_user_did():
    ward = ArchivedWard()
    ward.arrive("a", sofa=3)
    by_user(ward, "patient.priority_updated", "a", attributes={"sofa": 4}, reason="typo")
    ward.round()
    for n in range(250):
        ward.update("a", sofa=n % 20)
    found = ask(ward, "a")
    history = narrate(found)[-1]
    assert [str(line.text) for line in history.lines[:3]] == [
        "Left out for length: 51 events.",
        "Updated: sofa 4 (typo). Entered by night.",
        "Assigned a unit of open in round 1, as icu-1.",
    ]
    assert (history.sources[:3], len(found.history)) == (["", "", "from urn:ward"], 202)


def test_the_history_says_that_an_event_was_not_carried_out():
    ward = ArchivedWard(units=0)
    ward.arrive("a", sofa=3)
    ward.arrive("b", sofa=4)
    ward.send("patient.merged", "a", replaces="b", if_status=["assigned"])
    ward.send("patient.departed", "stranger", if_status=["waiting"])
    assert told(ask(ward, "a"))["History"] == [
        "Arrived: sofa 3.",
        "Not done, because by then the patient was waiting in the queue. What was sent: Took over "
        "the id b.",
    ]
    assert ask(ward, "stranger").history[0].not_done.found.status == "not_arrived"
    ward.send("patient.merged", "a", replaces="b", if_status=["waiting"])
    assert "b: Arrived: sofa 4." in told(ask(ward, "a"))["History"]


def test_each_decision_is_explained_with_who_and_why_and_verifies():
    ward = ArchivedWard(review_after=["1s"])
    ward.arrive("a", sofa=1)
    ward.arrive("b", sofa=2)
    ward.round()
    ward.expire(5)
    ward.save()
    by_user(ward, "review.completed", "a", reason="no better")
    by_user(ward, "assignment.withdrawn", "a", to="b", reason="triage team")
    ward.send("assignment.declined", "b", assignment="icu-99")
    (flag,) = ward.published("conflict.flagged")
    for _ in range(2):
        by_user(ward, "conflict.resolved", conflict=flag["id"], reason="wrong chart")

    handed = "Their unit or offer was withdrawn, and handed to b: triage team. Entered by night."
    first, second = (told(ask(ward, name)) for name in "ab")
    assert first["History"][-3:-1] == [
        "A review was completed: no better. Entered by night.",
        handed,
    ]
    assert first["Now"][0].endswith("when their unit or offer was withdrawn.")
    resolved = f"The conflict {flag['id']} was resolved: wrong chart. Entered by night."
    assert (second["History"][1], second["History"][-2]) == (f"a: {handed}", resolved)
    assert second["History"][-1].startswith("Not done, because that conflict was no longer open")
    assert "handed to another patient" in told(without_others(ask(ward, "a")))["History"][-2]
    assert verify(ward.archive(), SEED).decisions == 4
