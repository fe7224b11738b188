"""Visits that overlap, are never closed, or are dated loosely. The answers are model-labelled."""

import pytest

from tests.feeds.days import (
    BEDS,
    ONLY_ICU,
    ONLY_IN,
    ORDERS,
    RECORDED,
    A,
    B,
    Days,
    P,
    adopt,
    adt,
    desk,
    enc,
    forget,
    orm,
    oru,
    req,
    ts,
    wait,
)
from tests.feeds.telling import person, result

ED, DOSES = {"ward": "ED", "kind": "E"}, {"resource": "consumable", "units": 5}
ORDERED_IN_ED = adt("A04", "0800", **ED), orm("NW", "0810", **ED)
IN_ICU = adt("A01", "0800"), orm("NW", "0810"), adt("A02", "0900", "ICU", prior="WARD")
FHIR_ED = enc("0800", "ED", kind="EMER"), req("0830")
FHIR_ED_ENDS = enc("1005", "ED", kind="EMER", status="finished", end="1000")


def cases(**stories):
    return pytest.mark.parametrize("story", stories.values(), ids=stories)


@cases(
    hl7=(*ORDERED_IN_ED, adt("A01", "1000", stay="V2", occurred="0800"), adt("A03", "1005", **ED)),
    fhir=(*FHIR_ED, enc("1000", "WARD", id="e2", start="0800"), FHIR_ED_ENDS),
    date=(*FHIR_ED, enc("1000", "WARD", id="e2", period={"start": "2026-03-01"}), FHIR_ED_ENDS),
)
def test_an_admission_dated_from_the_emergency_arrival_carries_the_order_on(story):
    assert Days(BEDS).tell(*story, wait("1200")).holders


def test_such_an_admission_ends_an_emergency_visit_that_is_never_closed():
    day = Days(BEDS).tell(*ORDERED_IN_ED, adt("A01", "1000", stay="V2", occurred="0800"))
    assert day.tell(adt("A03", "2.1000", stay="V2"), wait("9.0000")).holders == []


@cases(
    change_of_class=(*ORDERED_IN_ED, adt("A06", "0830", occurred="0805")),
    new_number=(*ORDERED_IN_ED, adt("A01", "0830", stay="V2", occurred="0805")),
    stale_pv1=(adt("A04", "0800", **ED), adt("A06", "0805"), orm("NW", "0810", **ED)),
)
def test_an_order_counts_if_its_patient_is_inside_only_already(story):
    assert Days(ONLY_IN | BEDS).tell(*story, wait("1200")).holders == [A]


def test_an_order_counts_if_a_move_typed_later_had_put_its_patient_inside():
    day = Days(ONLY_ICU | ORDERS).tell(adt("A01", "0800"), orm("NW", "0900"))
    assert day.tell(adt("A02", "0930", "ICU", occurred="0850"), wait("1200")).holders == [A]


@cases(
    fhir=(enc("0800", "CLINIC", kind="AMB"), req("0900")),
    no_pv1=(adt("A04", "0800", **ED), orm("NW", "0900", pv1=False)),
)
def test_an_order_for_a_visit_outside_only_does_not_start(story):
    assert Days(ONLY_IN | ORDERS, **DOSES).tell(*story).taken == 0


OBSERVED = adt("A04", "0800", "ICU", kind="O")


@cases(
    emergency=(*ORDERED_IN_ED, adt("A02", "0830", "ICU", kind="E")),
    consultation=(adt("A04", "0800", "ICU", stay="C1", kind="O"),),
)
def test_a_step_down_frees_the_bed_though_another_visit_was_left_open_in_the_icu(story):
    day = Days(RECORDED).tell(*story, adt("A01", "0900", "ICU", stay="V2"))
    assert day.tell(adt("A02", "2.1200", stay="V2", prior="ICU"), wait("5.0000")).holders == []


@cases(
    clinic=(adt("A04", "0800", "CLINIC", kind="O"), orm("NW", "0810", "CLINIC", kind="O")),
    preadmission=(orm("NW", "0810", "", stay="PRE", kind="P"),),
)
def test_an_order_from_a_visit_that_is_never_closed_ends_with_the_admission(story):
    day = Days(BEDS).tell(*story, adt("A01", "1000", stay="V2"), adt("A03", "3.1000", stay="V2"))
    assert day.tell(wait("9.0000")).holders == []


def test_a_change_of_class_under_a_new_number_counts_as_the_admission():
    day = Days(BEDS).tell(*ORDERED_IN_ED, adt("A06", "0900", stay="V2"))
    assert day.tell(adt("A03", "2.1200", stay="V2"), wait("9.0000")).holders == []


def test_an_emergency_visit_that_was_never_closed_does_not_use_up_the_dose_of_months_later():
    day = Days(ORDERS, **DOSES).tell(adt("A04", "0800", **ED), orm("NW", "0900", **ED))
    day.tell(orm("SC", "1000", **ED, status="CM"), adt("A01", "90.0800", stay="V2"))
    assert day.tell(orm("NW", "90.0900", stay="V2", number="O2")).taken == 2


def test_the_score_of_such_a_visit_does_not_rank_the_patient_months_later():
    day = Days(BEDS, units=0).tell(adt("A04", "0800", **ED), oru("0810", 3, "V1"))
    day.tell(adt("A01", "90.0800", stay="V2"), orm("NW", "90.0900", stay="V2"))
    assert "sofa" not in day.seen().values


@cases(
    endoscopy=(adt("A01", "1000", "ENDO", stay="D1"), adt("A03", "1100", "ENDO", stay="D1")),
    emergency=(adt("A04", "1000", stay="E1", **ED), adt("A03", "1100", stay="E1", **ED)),
)
def test_a_desk_referral_outlasts_a_short_visit_inside_the_admission(story):
    day = Days(BEDS, units=0).tell(adt("A01", "0800"), desk("patient.arrived", "0900"))
    assert day.tell(*story, wait("1300")).status() == "waiting"


@cases(
    no_pv1=(adt("A01", "0800"), orm("NW", "0900", starts="1800", pv1=False), adt("A03", "1000")),
    no_numbers=(
        adt("A01", "0800", stay=""),
        orm("NW", "0900", starts="1800", stay=""),
        adt("A03", "1000", stay=""),
    ),
    desk=(adt("A01", "0800"), orm("NW", "0900", starts="1800"), desk("patient.departed", "1000")),
    deleted=(adt("A01", "0800"), orm("NW", "0900", starts="1800"), adt("A29", "1000", stay="")),
)
def test_an_order_for_later_gives_no_bed_to_somebody_who_has_gone(story):
    assert Days(BEDS).tell(*story, wait("1900")).holders == []


def test_an_order_for_later_gives_no_bed_to_somebody_whose_death_is_typed_after_its_start():
    day = Days(BEDS).tell(orm("NW", "0900", starts="3.0800", kind="P"))
    dead = {"f29": ts("2.1700"), "f30": "Y"}
    assert day.tell(adt("A31", "3.1200", "", stay="", kind="N", pid=dead)).holders == []


def test_a_cancelled_discharge_undoes_the_death_that_only_its_disposition_gave():
    day = Days(RECORDED | {"deaths": ["20"]}).tell(*IN_ICU, adt("A03", "1000", "ICU", f36="20"))
    assert day.tell(adt("A13", "1010", "ICU")).holders == [A]


def test_an_encounter_that_is_in_progress_again_undoes_such_a_death():
    expired = {"dischargeDisposition": {"coding": [{"code": "exp"}]}}
    day = Days(RECORDED | {"deaths": ["exp"]}).tell(enc("0800", "ICU"))
    day.tell(enc("1000", "ICU", status="finished", end="1000", hospitalization=expired))
    assert day.tell(enc("1010", "ICU")).holders == [P]


def test_an_order_with_only_a_date_counts_after_that_mornings_step_down():
    day = Days(BEDS).tell(enc("0800", "ICU"), req("0830"), enc("2.0900", "WARD"))
    assert day.tell(req("2.1500", id="r2", authoredOn="2026-03-02")).holders == [P]


def dated(step):
    """Cuts ORC-9 down to its date. MSH-7 keeps the time."""
    return step[0], [one[:-4] if one.startswith("ORC") else one for one in step[1]]


def test_an_hl7_order_with_only_a_date_counts_after_a_step_down():
    day = Days(BEDS).tell(*IN_ICU, adt("A02", "1000"))
    assert day.tell(dated(orm("NW", "1500", number="O2"))).holders == [A]


def test_an_order_with_only_a_date_does_not_wait_from_before_the_admission():
    day = Days(BEDS, units=0).tell(orm("NW", "0900", who="B", stay="V9"), adt("A01", "1400"))
    day.tell(dated(orm("NW", "1500")), desk("capacity.set", "1600", "", units=1))
    assert day.holders == [B]


def test_a_step_down_with_only_a_date_that_is_typed_after_midnight_frees_the_bed():
    late = adt("A02", "2.0100", prior="ICU", evn="EVN||202603020100||||20260301")
    assert Days(BEDS).tell(*IN_ICU, late).holders == []


def test_a_ward_that_a_new_policy_adds_to_the_unit_keeps_the_bed_of_whoever_is_there():
    surge = BEDS | {"release_on_leaving": ["ICU", "PACU"]}
    day = Days(BEDS).tell(*IN_ICU, adopt("1000", surge))
    assert day.tell(adt("A02", "1100", "PACU", prior="ICU")).holders == [A]


def test_a_policy_that_gains_release_on_leaving_frees_the_beds_of_those_already_there():
    day = Days(ORDERS).tell(*IN_ICU, adopt("1000", BEDS))
    assert day.tell(adt("A02", "1100", prior="ICU")).holders == []


def test_a_change_of_class_into_the_icu_in_the_gap_keeps_the_bed():
    day = Days(RECORDED).tell(*ORDERED_IN_ED, adt("A03", "0900", **ED), adt("A06", "0905", "ICU"))
    assert day.tell(wait("1200")).holders == [A]


def test_a_late_emergency_discharge_on_the_same_account_frees_no_icu_bed():
    same = {"stay": "", "pid": {"f18": "ACCOUNT"}}
    day = Days(RECORDED).tell(adt("A04", "0800", **ED, **same), adt("A01", "0900", "ICU", **same))
    assert day.tell(adt("A03", "0910", **ED, **same)).holders == [A]


def test_an_order_that_names_no_visit_moves_with_its_visit():
    day = Days(BEDS, units=0).tell(adt("A01", "0800"), orm("NW", "0810", pv1=False))
    day.tell(adt("A45", "1000", who="B", more=["MRG|A^^^HOSP^MR||||V1"]))
    assert (day.status(A), day.status(B)) == ("not_arrived", "waiting")


def test_retention_gives_no_second_dose_in_an_admission_that_is_still_open():
    day = Days(ONLY_ICU, **DOSES).tell(adt("A01", "0800", "ICU"), adt("A02", "0900"))
    assert day.tell(forget("16.0000", "2.0000"), adt("A02", "16.0800", "ICU")).taken == 1


def test_a_discharge_in_the_second_pass_of_the_repeated_hour_has_its_gap():
    """On day 239, 25 October, London's second 01:50 is 01:50 UTC. Messages come at once."""
    day = Days(BEDS | {"timezone": "Europe/London"})
    day.tell(
        adt("A04", "238.2000", **ED), orm("NW", "238.2010", **ED), adt("A03", "239.0150", **ED)
    )
    assert day.tell(adt("A01", "239.0205", stay="V2")).holders == [A]


def test_the_limit_on_moves_does_not_undo_a_step_down():
    moves = [adt("A02", f"{2 + n}.0800", f"W{n % 2}") for n in range(160)]
    assert Days(BEDS).tell(*IN_ICU, adt("A02", "1000"), *moves).holders == []


def test_the_limit_on_stays_does_not_drop_an_observation_patient_in_the_icu():
    day = Days(RECORDED).tell(OBSERVED)
    for n in range(50):
        visit = {"ward": "DIALYSIS", "stay": f"C{n}", "kind": "O"}
        day.tell(adt("A04", f"{2 + n}.0800", **visit), adt("A03", f"{2 + n}.0900", **visit))
    assert day.holders == [A]


def test_a_cancelled_discharge_leaves_a_death_that_pid_told_of():
    day = Days(RECORDED | {"deaths": ["20"]}).tell(*IN_ICU, adt("A03", "1000", "ICU", f36="20"))
    day.tell(adt("A31", "1005", pid={"f29": ts("1000"), "f30": "Y"}))
    assert day.tell(adt("A13", "1010", "ICU")).holders == []


def test_an_order_for_later_starts_when_the_patient_enters_the_unit():
    day = Days(BEDS).tell(adt("A01", "0800"), orm("NW", "0900", starts="1800"))
    assert day.tell(adt("A02", "1000", "ICU")).holders == [A]
    assert day.tell(adt("A02", "1700"), wait("1900")).holders == []


def test_an_order_for_tomorrow_outlasts_todays_step_down():
    day = Days(BEDS).tell(*IN_ICU, orm("NW", "0930", number="O2", starts="2.0800"))
    assert day.tell(adt("A02", "1700"), wait("2.0900")).holders == [A]


def test_an_observation_visit_that_follows_the_admission_in_the_unit_keeps_the_bed():
    day = Days(RECORDED).tell(adt("A01", "0800", "ICU"), adt("A04", "1200", "ICU", "V2", "O"))
    assert day.tell(adt("A03", "1201", "ICU"), wait("1800")).holders == [A]


def test_a_long_wait_in_the_emergency_department_keeps_its_order_on_admission():
    day = Days(BEDS, units=0).tell(*ORDERED_IN_ED, adt("A01", "12.0800", stay="V2"))
    assert day.status() == "waiting"


def test_a_clinic_order_outlasts_an_admission_of_a_week_later():
    day = Days(BEDS, units=0).tell(adt("A04", "0800", kind="R"), orm("NW", "0810", kind="R"))
    day.tell(adt("A01", "8.0800", stay="V2"), adt("A03", "9.0800", stay="V2"))
    assert day.status() == "waiting"


@cases(
    fhir=(enc("1000", ("ECHO", "0830", "1000"), status="finished", end="1000", kind="AMB"),),
    no_place=(adt("A03", "1000", "", kind="O"),),
)
def test_a_clinic_visit_that_is_not_known_to_be_inside_only_ends_no_census_stay(story):
    census = desk("patient.arrived", "0900"), desk("patient.arrived", "0900", P)
    day = Days(ONLY_ICU, units=0).tell(*census, *story)
    assert (day.status(A), day.status(P)) == ("waiting", "waiting")


def test_a_clinic_visit_that_ended_inside_only_ends_a_census_stay():
    ended = enc("1000", ("ICU", "0830", "1000"), status="finished", end="1000", kind="AMB")
    assert (
        Days(ONLY_ICU, units=0).tell(desk("patient.arrived", "0900", P), ended).status(P)
        == "departed"
    )


ECHO = adt("A04", "0900", "ECHO", "C1", "O"), adt("A03", "0930", "ECHO", "C1", "O")


@cases(order=(orm("NW", "1100"),), move=(adt("A02", "1050"), orm("NW", "1100")))
def test_a_clinic_visit_costs_no_score_in_an_admission_from_before_the_feed(story):
    day = Days(BEDS, units=0).tell(oru("0800", 7), *ECHO, *story)
    assert day.seen().values["sofa"] == 7


def test_a_clinic_visit_of_a_class_outside_only_costs_no_such_score():
    day = Days(ONLY_IN, units=0).tell(oru("0800", 7), *ECHO, adt("A06", "1050"))
    assert day.seen().values["sofa"] == 7


@cases(
    admission=(adt("A01", "1050"), orm("NW", "1100")),
    clinic=(adt("A04", "1050", kind="O"), orm("NW", "1100", kind="O")),
    days_later=(orm("NW", "3.1100"),),
)
def test_the_score_of_a_clinic_visit_is_not_that_of_the_next_episode(story):
    day = Days(BEDS, units=0).tell(ECHO[0], oru("0910", 7), ECHO[1], *story)
    assert "sofa" not in day.seen().values


def test_an_order_from_before_the_feed_ends_with_the_need_that_the_census_stated():
    day = Days(ORDERS, units=0).tell(desk("patient.arrived", "0900", P))
    day.tell(req("1000", stay="unseen", written="0700"), enc("1010", "WARD"))
    day.tell(enc("1200", "WARD", status="finished", end="1200"))
    assert day.status(P) == "departed"


def test_an_order_from_an_emergency_visit_that_was_never_seen_ends_with_the_admission():
    day = Days(BEDS).tell(orm("NW", "0810", **ED), adt("A01", "0900", stay="V2"))
    assert day.tell(adt("A03", "2.0900", stay="V2")).holders == []


def test_a_census_stay_ends_when_the_patient_goes_on_from_theatre_to_a_visit_outside_only():
    day = Days(ONLY_ICU | {"keep_unit_at": "THEATRE"}).tell(desk("patient.arrived", "0800"))
    day.tell(adt("A03", "0900", "THEATRE"), adt("A01", "0910", "REHAB", "V2"))
    assert day.status() == "departed"


def test_a_visit_that_is_open_under_two_merged_ids_is_one_visit():
    """With no EVN, the admission has only PV1-44 for a time, which is before the merge."""
    began = {"evn": "", "f44": ts("0800")}
    day = Days(RECORDED).tell(adt("A04", "0800", who="B", **ED, **began))
    day.tell(adt("A40", "0810", more=["MRG|B^^^HOSP^MR"]), adt("A01", "0900", "ICU", **began))
    assert day.holders == [A]
    assert day.tell(adt("A02", "1000")).holders == []


def test_an_admission_that_is_typed_after_its_end_leaves_no_gap():
    day = Days(RECORDED).tell(enc("0800", "ED", kind="EMER"))
    route = ("ED", "0800", "0900"), ("ICU", "0900")
    day.tell(enc("1030", *route), enc("1031", *route, status="finished", end="1000"))
    assert day.holders == []


@pytest.mark.parametrize("versions", range(3))
def test_versions_under_the_surviving_id_lose_no_value_when_old_facts_are_folded(versions):
    old = {"reference": "Patient/p2"}
    day = Days({}, units=0).tell(*(enc(f"080{n}", subject=old) for n in range(versions + 1)))
    day.tell(("0900", person("0900", link=[{"type": "replaces", "other": old}])))
    day.tell(*(enc(f"09{10 + n}") for n in range(15)))
    day.tell(("1000", result("1000", 7, encounter={"reference": "Encounter/e1"})))
    day.tell(*(enc(f"10{10 + n}") for n in range(15)))
    assert day.seen(P).values["sofa"] == 7


def test_a_dose_that_is_charted_just_before_an_admission_is_that_admissions():
    day = Days(ONLY_IN, **DOSES).tell(adt("A04", "0800", **ED), adt("A03", "0900", **ED))
    day.tell(adt("A01", "1500", stay="V2"))
    assert day.tell(desk("assignment.recorded", "1600", time="1450", category="open")).taken == 1


@pytest.mark.parametrize("step", [1, -1])
def test_a_new_visit_number_does_not_keep_a_census_stay_waiting_when_its_order_ends(step):
    renumbered = adt("A06", "0900", stay="V2", more=["MRG|A^^^HOSP^MR||||V1"])
    story = (renumbered, orm("CA", "0900", pv1=False))[::step]
    day = Days(ORDERS, units=0).tell(desk("patient.arrived", "0800"), *story)
    assert day.status() != "waiting"


def test_an_emergency_move_on_the_admissions_account_opens_no_second_visit():
    same = {"stay": "", "pid": {"f18": "ACCOUNT"}, "evn": "", "f44": ts("0800")}
    day = Days(ONLY_ICU).tell(adt("A04", "0800", **ED, **same), adt("A02", "0830", **ED, **same))
    assert day.tell(adt("A01", "0900", "ICU", **same)).holders == [A]
    assert day.tell(adt("A02", "1000", **same)).holders == []
