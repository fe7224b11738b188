"""Explanations, held against the rounds that they explain and against brute force."""

import itertools
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from allocator.audit.explanation import NotFound, explain, explain_present
from allocator.audit.patient_history import Question, TooLarge, investigate
from allocator.audit.sentences import narrate
from allocator.cli.output.explanation import print_explanation
from allocator.files import BadInput
from allocator.pool.history import records, snapshot
from allocator.pool.view import View
from tests.audit.archived_ward import ArchivedWard
from tests.pool.ward import ATTRIBUTES, SEED, Ward, repeatable, with_reserve

CONDITIONS = [
    ({}, lambda sofa, worker: True),
    ({"worker": True}, lambda sofa, worker: worker),
    ({"sofa": {"max": 1}}, lambda sofa, worker: sofa <= 1),
    ({"any": [{"worker": True}, {"sofa": 0}]}, lambda sofa, worker: worker or sofa == 0),
    ({"sofa": {"min": 1}, "not": {"worker": True}}, lambda sofa, worker: sofa >= 1 and not worker),
]
PRIORITIES = [[{"lowest": "sofa"}], [{"highest": "sofa"}, "arrival"], ["lottery"]]
VALUES = st.fixed_dictionaries(
    {"sofa": st.sampled_from([0, 1, 2, 3, 3, None]), "worker": st.booleans()}
)


@st.composite
def wards(draw):
    """A ward before a round, and each category's eligibility as plain Python."""
    categories, tests, staged = [], {}, draw(st.booleans())
    for index in range(draw(st.integers(2, 3))):
        condition, tests[f"c{index}"] = draw(st.sampled_from(CONDITIONS))
        categories.append(
            {
                "name": f"c{index}",
                "units": draw(st.integers(0 if index else 1, 2)),
                "preferential": draw(st.booleans()),
                "eligible": condition,
                "priority": draw(st.sampled_from(PRIORITIES)),
                **({"stage": draw(st.integers(0, 2))} if staged else {}),
                **({"spill_after": "0s"} if draw(st.integers(0, 3)) == 0 else {}),
            }
        )
    ward = Ward(
        units=None,
        categories=categories,
        rule=draw(st.sampled_from(["scu", "scu", "mma", "da"])),
        lottery={
            "draw": draw(st.sampled_from(["once", "each_round"])),
            "per_category": draw(st.booleans()),
        },
    )
    for index, values in enumerate(draw(st.lists(VALUES, min_size=2, max_size=7))):
        ward.arrive(f"p{index}", **values)
    return ward, tests


def words(explanation):
    return "\n".join(
        f"{passage.title}|{label}|{text}"
        for passage in narrate(explanation)
        for label, text in passage.lines
    )


def orders_of(pool):
    """Each category's eligible patients by a plain sort, and then those of spillover."""
    queue, names = pool.core.queue, [*(c.name for c in pool.policy.categories), None]
    standings = {name: queue.ranked.standing(name) for name in queue.ranked}
    keys = [{p: queue.ranking.key(s, n) for p, s in standings.items()} for n in range(len(names))]
    return {
        name: sorted((p for p in key if key[p] is not None), key=key.get)
        for name, key in zip(names, keys, strict=True)
    }


def best_with(pool, orders, fixed):
    """The most served, and the most through preferential categories, of any matching."""
    categories, free = pool.policy.categories, View(pool).free()
    favoured = {category.name for category in categories if category.preferential}
    choices = [
        [fixed[p]] if p in fixed else [None, *(c.name for c in categories if p in orders[c.name])]
        for p in pool.core.queue.ranked
    ]
    matchings = [
        [name for name in chosen if name]
        for chosen in itertools.product(*choices)
        if all(chosen.count(name) <= units for name, units in free.items())
    ]
    return max(map(len, matchings)), max(sum(n in favoured for n in m) for m in matchings)


def check_detours(pool, orders, through, ruling):
    names = [c.name for c in sorted(pool.policy.categories, key=lambda c: c.stage or 0)]
    favoured = {c.name for c in pool.policy.categories if c.preferential}
    order, index = orders[ruling.category], names.index(ruling.category)
    for detour in ruling.detours:
        assert order[detour.rank - 1] == detour.patient
        assert through[detour.patient] == detour.through in names[index + 1 :]
        fixed = {p: name for p, name in through.items() if name in names[:index]}
        fixed |= {p: names[index] for p in order[: detour.rank] if through.get(p) == names[index]}
        served, preferential = best_with(pool, orders, fixed | {detour.patient: names[index]})
        assert detour.fewer_served == max(0, len(through) - served)
        actual = sum(name in favoured for name in through.values())
        assert detour.fewer_preferential == max(0, actual - preferential)
        assert detour.fewer_served or detour.fewer_preferential or pool.policy.rule != "scu"


@settings(repeatable, max_examples=250)
@given(wards())
def test_every_explanation_agrees_with_its_round(case):
    ward, tests = case
    pool, step = ward.pool, ward.pool.plan(ward.at)
    before, orders = list(snapshot.dump(pool)), orders_of(pool)
    awards = {award.patient: award for award in step.awards}
    through = {award.patient: award.category for award in step.awards if not award.spillover}
    results = {result.name: result for result in step.categories}
    precedence = [c.name for c in sorted(pool.policy.categories, key=lambda c: c.stage or 0)]
    for name, patient in pool.ledger.patients.items():
        explanation, values = explain(pool, step, name), patient.values
        decision, award = explanation.decision, awards.get(name)
        assert decision.served_through == (award and award.category)
        assert decision.spillover == bool(award and award.spillover)
        assert (f"{name} was served" in words(explanation)) == bool(award)
        assert [r.verdict for r in decision.rulings].count("served") == bool(award)
        if "sofa" not in values:
            assert [lack.attribute for lack in decision.position.missing] == ["sofa"]
            assert (decision.position.status, decision.rulings) == ("incomplete", ())
            continue
        assert [r.category for r in decision.rulings if r.category] == precedence
        for place, ruling in zip(decision.position.places, decision.rulings, strict=True):
            order = orders[place.category]
            assert place.rank == (order.index(name) + 1 if name in order else None)
            assert place.of == len(order)
            if not award:
                assert ruling.verdict in ("ineligible", "no_units", "below_cutoff")
            if place.category is None:
                continue
            assert place.eligible == tests[place.category](**values) == (not place.failed)
            result = results[place.category]
            assert (place.free, ruling.cutoff) == (result.free, result.cutoff)
            assert (ruling.verdict == "served") == (through.get(name) == place.category)
            if ruling.verdict == "below_cutoff":
                last = result.cutoff.values
                assert place.rank > result.cutoff.rank
                assert ruling.decided_by == next(k for k in last if last[k] != place.values[k])
            reached = order[: result.cutoff.rank] if result.cutoff else order[: decision.free]
            later = precedence[precedence.index(place.category) + 1 :]
            passed = [p for p in reached[: place.rank or 0] if through.get(p) in later]
            assert ruling.detour_count == len(passed)
            assert [detour.patient for detour in ruling.detours] == passed[::-1][:3]
            check_detours(pool, orders, through, ruling)
    assert list(snapshot.dump(pool)) == before


@settings(repeatable, max_examples=150)
@given(wards(), VALUES, st.integers(0, 6))
def test_a_what_if_is_the_round_that_the_update_would_have_led_to(case, values, index):
    ward, _ = case
    pool, step = ward.pool, ward.pool.plan(ward.at)
    name = f"p{index % len(pool.ledger.patients)}"
    typed = [f"{key}={'' if value is None else value}" for key, value in values.items()]
    explanation = explain(pool, step, name, typed)
    supposed = explanation.what_if

    ward.update(name, time=ward.now, **values)
    other = pool.plan(ward.at)
    real = explain(pool, other, name).decision
    for field in ("position", "served_through", "spillover", "rulings"):
        assert getattr(supposed, field) == getattr(real, field)
    was, now = ({a.patient for a in one.awards} - {name} for one in (step, other))
    assert (set(supposed.gained), set(supposed.lost)) == (now - was, was - now)
    assert ("would have been served" in words(explanation)) == bool(real.served_through)


@pytest.fixture
def contested():
    ward = ArchivedWard(units=2, categories=with_reserve(50))
    ward.arrive("nurse", sofa=1, worker=True)
    ward.arrive("second", sofa=3)
    ward.arrive("third", sofa=5)
    ward.arrive("unscored", sofa=99)
    return ward


def ask(ward, *question, **more):
    return investigate(ward.archive(), SEED, Question(*question, **more))


def test_the_sentences_give_the_cutoff_the_failed_test_and_the_detour(contested):
    contested.round()
    text = words(ask(contested, "third"))
    assert "Round 1||third was not served." in text
    assert "had 2 free units and 3 ranked patients, and served 2" in text
    assert (
        "|open|Below the cutoff, on sofa. 3rd of 3 (sofa 5). Its 1 unit reached down to the 2nd "
        "(sofa 3). nurse stood higher (1st) but went through workers, which comes later: with "
        "them in open, the round would have served 1 fewer patient."
    ) in text
    assert "Not eligible: it requires that worker is true, and they have worker false." in text
    assert "Now|open|1st of 1 by lowest sofa" in text


def test_an_incomplete_patient_is_told_what_is_missing_and_what_a_value_would_do(contested):
    contested.round()
    text = words(ask(contested, "unscored", what_if=["sofa = 2"]))
    assert "The policy requires sofa, and the value sent was above the maximum of 24." in text
    assert "In round 1, unscored would have been served through open." in text
    assert "second would go without." in text


def test_each_failed_test_comes_with_the_values_that_it_read():
    eligible = {"sofa": {"max": 3}, "any": [{"worker": True}, {"svi": {"min": 0.5}}]}
    ward = Ward(
        attributes=ATTRIBUTES | {"svi": {"type": "number", "required": False}},
        eligible={"not": {"sofa": 9}},
        categories=[{"name": "only", "share": "100%", "eligible": eligible}],
    )
    ward.arrive("a", sofa=9)
    now = explain_present(ward.pool, ward.at, "a").now
    assert now.status == "ineligible"
    assert [(failed.test, failed.values) for failed in now.places[0].failed] == [
        ("not (sofa is 9)", {"sofa": 9}),
        ("sofa is at most 3", {"sofa": 9}),
        ("(worker is true, or svi is at least 0.5)", {"worker": False, "svi": None}),
    ]


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        (["sofa"], "write it as attribute=value"),
        (["pulse=3"], "pulse is not an attribute; the pool has sofa, worker"),
        (["sofa=25"], "above the maximum of 24"),
        (["sofa=1", "sofa=2"], "given twice"),
    ],
)
def test_a_bad_what_if_is_refused_with_its_cause(contested, typed, cause):
    with pytest.raises(BadInput, match=cause):
        ask(contested, "third", what_if=typed)


def test_the_default_round_is_the_one_that_served_them_or_last_passed_them_over(contested):
    fresh = ask(contested, "third", what_if=["sofa=0"])
    assert (fresh.decision, fresh.now.places[0].rank) == (None, 3)
    assert (fresh.what_if.round, fresh.what_if.served_through) == (None, "open")
    contested.round()
    contested.save()
    contested.arrive("late", sofa=0)
    contested.depart("second")
    contested.round()
    contested.depart("third")
    contested.arrive("last", sofa=0)
    contested.save()
    contested.depart("late")
    contested.round()
    found = {name: ask(contested, name) for name in ("nurse", "second", "third", "last")}
    assert {
        name: (one.now.status, one.decision.round, one.decision.served_through)
        for name, one in found.items()
    } == {
        "nurse": ("assigned", 1, "workers"),
        "second": ("departed", 1, "open"),
        "third": ("departed", 2, None),
        "last": ("assigned", 3, "open"),
    }
    assert ask(contested, "third", 1).decision.position.places[0].rank == 3
    assert ask(contested, "last", 1).decision.position.status == "not_arrived"
    assert "nurse already had a unit through workers" in words(ask(contested, "nurse", 3))
    with pytest.raises(NotFound, match="no round 4; it has held 3"):
        ask(contested, "last", 4)
    with pytest.raises(NotFound, match="no patient 'sofa'"):
        ask(contested, "sofa")


def test_the_history_follows_merged_ids_and_has_the_flags_that_name_them():
    ward = ArchivedWard(offer_expires_after="1m")
    ward.arrive("temporary", sofa=9, stay="v1")
    ward.arrive("rival", sofa=5)
    ward.save()
    ward.send("patient.merged", "real", replaces="temporary")
    ward.update("real", sofa=1)
    ward.round()
    ward.send("assignment.accepted", "real")
    ward.depart("real", reason="went home")
    found = ask(ward, "real")
    assert found == ask(ward, "temporary")
    assert found.merged == ("temporary",)
    assert [str(line.text) for line in narrate(found)[-1].lines] == [
        "temporary: Arrived (stay v1): sofa 9.",
        "Took over the id temporary.",
        "Updated: sofa 1.",
        "Offered a unit of open in round 1, as icu-1.",
        "Flagged. A better priority won them a unit in round 1, turning the outcome of rival.",
        "Accepted the open offer.",
        "icu-1 became final.",
        "Departed: went home.",
        "The unit of icu-1 was released: departed.",
    ]
    assert [event.subject for event in ask(ward, "rival").history] == ["rival", "real"]


def test_each_way_of_leaving_the_queue_is_named():
    ward = ArchivedWard(units=3, offer_expires_after="10s", max_wait="1m")
    for sofa, name in enumerate(["declined", "expired", "assigned", "timed_out"]):
        ward.arrive(name, sofa=sofa)
    ward.update("not_arrived", sofa=1)
    ward.round()
    assert ask(ward, "declined").now.status == "offered"
    ward.send("assignment.declined", "declined")
    ward.send("assignment.accepted", "assigned")
    ward.expire(100)
    for name in ward.pool.ledger.patients:
        found = ask(ward, name)
        assert found.now.status == name
        assert name in str(narrate(found)[0].lines[0].text)


def test_what_retention_erased_is_said_to_be_erased(contested):
    contested.round()
    contested.depart("third")
    contested.erase()
    found = ask(contested, "nurse")
    assert (found.now.units[0].round, found.decision, found.history) == (1, None, ())
    assert "up to round 1, is past the retention period" in words(found)
    with pytest.raises(NotFound, match="begins at round 2"):
        ask(contested, "nurse", 1)
    with pytest.raises(NotFound, match="or retention has erased them"):
        ask(contested, "third")


def test_a_recovered_round_is_not_passed_off_as_explained(contested):
    lost = Ward()
    lost.arrive("elsewhere", sofa=1)
    lost.round()
    made = json.loads(lost.outputs[0])
    contested.take(records.Recover, sequence=2, round=1, digest=lost.pool.digest, events=[made])
    contested.round()
    assert ask(contested, "elsewhere").now.status == "assigned"
    with pytest.raises(NotFound, match="round 1 was lost"):
        ask(contested, "third", 1)


def test_a_replay_starts_late_and_is_abridged_or_refused_if_too_large(contested):
    contested.round()
    for number in range(250):
        contested.update("third", sofa=number % 20)
    contested.save()
    contested.arrive("late", sofa=1)
    stages = []

    def note(doing, done, total):
        stages.append(doing)

    def limited(most_bytes, *question):
        stages.clear()
        return investigate(contested.archive(), SEED, Question(*question), note, most_bytes)

    assert limited(None, "late") == limited(4_000, "late")
    assert stages.count("Replaying") == 2
    whole, short = limited(None, "third"), limited(4_000, "third")
    assert (whole.abridged, whole.decision.round, whole.history_omitted) == (False, 1, 51)
    assert (short.abridged, short.decision) == (True, None)
    assert (short.now, short.history) == (whole.now, whole.history)
    assert "its earlier rounds, assignments and flags are left out" in words(short)
    with pytest.raises(TooLarge):
        limited(4_000, "third", 1)
    with pytest.raises(TooLarge):
        limited(300, "third")
    assert set(stages) == {"Searching"}


def test_ids_and_reasons_cannot_steer_the_terminal(capsys):
    name, ward = "[bold]x\x1b[2J\nNow", ArchivedWard()
    ward.arrive(name, sofa=1)
    ward.round()
    ward.depart(name, reason="\x1b]0;title\x07\r")
    print_explanation(ask(ward, name))
    lines = capsys.readouterr().out.split("\n")
    assert all(line.isprintable() for line in lines)
    assert lines.count("Now") == 1
    assert lines[1].startswith(r"  [bold]x\x1b[2J\nNow departed")
    print_explanation(ask(ward, name), as_json=True)
    assert json.loads(capsys.readouterr().out)["patient"] == name
