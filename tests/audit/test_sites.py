"""What an explanation says of sites."""

from allocator.audit.patient_history import Question, investigate
from allocator.audit.redaction import without_others
from allocator.audit.sentences import narrate
from tests.pool.region import Region, sites
from tests.pool.ward import SEED, with_reserve


def asked(region, patient, *what_if):
    return investigate(region.archive(), SEED, Question(patient, None, what_if))


def lines(found, title):
    (passage,) = (one for one in narrate(found) if one.title.startswith(title))
    return {str(line.label) or str(line.text): str(line.text) for line in passage.lines}


def test_each_site_that_a_patient_cannot_go_to_has_its_reason():
    described = sites(north=(0, "south", "east", "west"), south=1, east=1, west=0, far=1, further=1)
    described["east"]["eligible"] = {"worker": True}
    region = Region(sites=described, offer_expires_after="10m", retry_after="1h")
    region.arrive("a", sofa=3, at="north")
    region.round()
    region.send("assignment.declined", "a", by_site=True, reason="no room")
    region.arrive("b", sofa=1, at="north", stable=False)
    found = asked(region, "a")
    assert [(one.site, one.why_not) for one in found.now.sites] == [
        *[("north", None), ("south", "refused"), ("east", "ineligible"), ("west", None)],
        *[("far", "not_sent_there"), ("further", "not_sent_there")],
    ]
    now = lines(found, "Now")
    assert "a is at north, and could be served at north, or else at west." in now
    assert "The policy sends no patients from north to far and further." in now
    assert (
        now["at south"]
        == "It has refused them, and is not asked again until 1970-01-01 01:01:43 UTC."
    )
    assert (
        now["at east"]
        == "It cannot treat them: it requires that worker is true, and they have worker false."
    )
    assert now["at north"] == "Among those who could go there: 2nd of 2 for open. No unit is free."
    assert now["at west"] == "Among those who could go there: 1st of 1 for open. No unit is free."
    assert lines(asked(region, "b"), "Now")["at south"].startswith(
        "The policy does not let them move: it requires"
    )
    assert "The site of the open offer refused them: no room." in [
        str(line.text) for line in narrate(found)[-1].lines
    ]
    assert "a was served at south through open." in lines(found, "Round 1")


def test_somebody_who_outranks_the_served_is_told_that_no_unit_was_in_reach():
    region = Region(sites=sites(north=(1, "south"), south=1))
    for name, sofa in ("first", 1), ("a", 2):
        region.arrive(name, sofa=sofa, at="north", stable=False)
    region.arrive("last", sofa=9, at="south")
    region.round()
    found = asked(region, "a", "stable=true")
    assert (found.decision.rulings[0].verdict, found.decision.rulings[0].cutoff.rank) == (
        "out_of_reach",
        3,
    )
    said = lines(found, "Round 1")
    assert said["open"].startswith(
        "No unit was left for them at a site that they could go to. 2nd of 3"
    )
    assert said["at north"].startswith(
        "Among those who could go there: 2nd of 2 for open. "
        "It gave 1 of its 1 free unit, through open down to the 1st of those (sofa 1,"
    )
    assert (found.what_if.served_at, found.what_if.lost) == ("south", ("last",))


def test_a_patient_on_the_way_is_said_to_be():
    region = Region(transfer_within="1h")
    region.arrive("a", sofa=3, at="clinic")
    region.round()
    region.depart("a")
    now = " ".join(lines(asked(region, "a"), "Now"))
    assert "a has a unit at north through open" in now and "emergency" not in now
    assert (
        "a has left clinic, and their unit is kept for them until 1970-01-01 01:01:43 UTC." in now
    )


def test_somebody_who_never_came_departed_when_they_left():
    region = Region(transfer_within="1h")
    region.arrive("a", sofa=3, at="clinic")
    region.round()
    region.depart("a")
    region.expire(4_000)
    assert "a departed on 1970-01-01 00:01:43 UTC." in lines(asked(region, "a"), "Now")


def test_the_best_patient_is_told_why_they_go_further():
    region = Region()
    region.arrive("a", sofa=1, at="north")
    region.arrive("b", sofa=5, at="clinic")
    region.round()
    said = [" ".join(lines(asked(region, name), "Round 1")) for name in "ab"]
    assert (
        "That put them at south, and others at north." in said[0] and "chosen last" not in said[1]
    )


def test_other_patients_can_be_left_out():
    region = Region(rounds="cumulative", categories=with_reserve(50), sites=sites(north=1, south=1))
    region.send("assignment.recorded", "secret-1", category="open", site="north")
    region.arrive("secret-1", region.now, sofa=1, at="north", worker=True)
    region.arrive("a", sofa=5, at="south")
    region.arrive("secret-2", sofa=9, at="south")
    region.update("secret-2", sofa=2)
    region.round()
    found = asked(region, "a", "sofa=0")
    assert found.decision.moves and found.what_if.lost and "secret-2" in str(found.history)
    assert "secret" not in without_others(found).model_dump_json()
