"""What a pool with sites does with each kind of event, and with a change of policy."""

import json

import pytest

from allocator.audit.policy_change import effect_of
from allocator.audit.verification import verify
from allocator.events.admission import admit
from allocator.events.incoming import Refusal, read_cloudevent
from allocator.policy.model import Policy
from allocator.pool.history import records
from allocator.pool.history.replay import BrokenHistory
from allocator.pool.machine import Uncertified
from allocator.pool.view import View
from tests.pool.region import LOCATED, Region, regional, sites
from tests.pool.ward import SEED, Ward, event, policy, with_reserve

OFFERS = {"offer_expires_after": "10m"}
TRANSFERS = {"transfer_within": "1h"}
DOSES = {"resource": "consumable"}
PLAIN = {"attributes": LOCATED, "sites": {}, "located_by": None, "movable": None, "units": 2}


def admitted(kind, pool, **data):
    sent = {"specversion": "1.0", "id": "1", "source": "s", "subject": "a"}
    read = read_cloudevent(sent | {"type": f"allocator.{kind}", "data": {"pool": "icu", **data}})
    return admit(read, Policy(version=1, pools={"icu": pool}))


def test_what_goes_out_names_the_sites():
    region = Region()
    region.arrive("a", sofa=1, at="CLINIC")
    region.round()
    region.depart("a")
    made, completed, released = region.published(
        "assignment.made", "round.completed", "assignment.released"
    )
    assert (made["site"], made["from_site"], released["site"]) == ("north", "clinic", "north")
    assert completed["sites"] == [
        {"name": "north", "free": 1, "assigned": 1},
        {"name": "south", "free": 1, "assigned": 0},
    ]
    assert "sites" in region.verified().axioms


@pytest.mark.parametrize(
    "site", [{}, {"site": "west"}, {"site": ""}, {"site": None}, {"site": [1]}]
)
@pytest.mark.parametrize(("kind", "pool"), [("capacity.set", {}), ("supply.added", DOSES)])
def test_a_change_of_stock_needs_a_site_of_the_pool(kind, pool, site):
    with pytest.raises(Refusal) as refused:
        admitted(kind, policy(**regional(**pool)), units=1, **site)
    assert refused.value.reason == "unknown_site"


def test_a_record_may_leave_its_site_out_but_not_name_an_unknown_one():
    pool = policy(**regional())
    assert "site" not in admitted("assignment.recorded", pool, category="open")[0].data
    assert (
        admitted("assignment.recorded", pool, category="x", site=" South")[0].data["site"]
        == "south"
    )
    with pytest.raises(Refusal, match="has no site 'west'"):
        admitted("assignment.recorded", pool, category="open", site="west")


@pytest.mark.parametrize("site", ["north", 7, {"any": "thing"}])
def test_a_pool_without_sites_ignores_them_and_counts_that(site):
    kept, ignored = admitted("capacity.set", policy(), units=3, site=site)
    assert (kept, ignored) == (admitted("capacity.set", policy(), units=3)[0], 1)
    assert admitted("assignment.declined", policy(), by_site=True)[0].data == {}


def test_deliveries_to_two_sites_are_not_each_others_repeat():
    north, south = (event("supply.added", "", 1, units=1, site=name) for name in ("north", "south"))
    assert north.fingerprint() != south.fingerprint()


def test_stock_that_was_stored_just_before_the_pool_had_sites_is_a_conflict():
    region = Region()
    Ward.deliver(region, event("capacity.set", "", 100, units=9))
    assert (region.conflicts(), region.free()["north"]) == (["stock_without_site"], 1)


def test_each_sites_latest_capacity_stands():
    region = Region()
    region.send("capacity.set", time=90, units=5, site="north")
    region.send("capacity.set", time=80, units=3, site="south")
    region.send("capacity.set", time=85, units=9, site="north")
    assert region.free() == {"north": 5, "south": 3, "clinic": 0}


def test_an_overdrawn_site_takes_nothing_from_another():
    region = Region()
    for name in "abc":
        region.arrive(name, sofa=1, at="north")
        region.send("assignment.recorded", name, category="open")
    region.arrive("d", sofa=9, at="south")
    assert region.placed() == {"a": "north", "b": "north", "c": "north", "d": "south"}
    assert region.conflicts() == ["site_overdrawn"] * 2
    assert View(region.pool).stock().overdrawn == 2


def test_a_patient_at_an_unknown_site_is_incomplete_until_that_is_mended():
    region = Region()
    region.arrive("a", sofa=1, at="west")
    region.arrive("b", sofa=1)
    assert (region.placed(), region.status("a"), region.status("b")) == ({}, *["incomplete"] * 2)
    assert View(region.pool).patient("a").refusals == {"at": "not one of north, south, clinic"}
    region.update("a", at="south")
    assert region.placed() == {"a": "south"}


def test_a_lookup_may_name_the_site():
    rows = {"1": "North", "2": "west"}
    lookups = {"hospital": {"from": "at", "table": "wards.csv", "rows": rows}}
    region = Region(lookups=lookups, located_by="hospital")
    for name, ward in ("a", "1"), ("b", "2"), ("c", "3"):
        region.arrive(name, sofa=1, at=ward)
    assert region.placed() == {"a": "north"}
    assert region.status("b") == region.status("c") == "incomplete"


def test_a_site_treats_only_those_who_are_eligible_there():
    described = sites(north=(1, "south"), south=1)
    described["north"]["eligible"] = {"not": {"worker": True}}
    region = Region(sites=described)
    region.arrive("unclear", sofa=1, at="north", worker="perhaps", stable=False)
    region.arrive("worker", sofa=2, at="north", worker=True)
    region.arrive("other", sofa=3, at="north")
    assert region.placed() == {"worker": "south", "other": "north"}


def test_no_round_is_held_while_nobody_can_reach_a_free_unit():
    region = Region()
    for name in "ab":
        region.arrive(name, sofa=1, at="clinic")
    assert region.placed() == {"a": "north"}
    assert not region.pool.has_work(region.at)


def test_a_cutoff_counts_those_who_could_not_reach_a_unit():
    region = Region(sites=sites(north=0, south=1))
    for number in range(5):
        region.arrive(f"n{number}", sofa=1, at="north")
    region.arrive("s", sofa=9, at="south")
    region.round()
    assert region.published("round.completed")[0]["categories"][0]["cutoff"]["rank"] == 6


def test_spillover_goes_to_each_who_can_be_placed_beside_those_already_served():
    reserve = with_reserve(50, spill_after="0s")
    region = Region(
        categories=reserve, sites=sites(north=(1, "south"), south=1, clinic=(0, "north"), far=0)
    )
    for name, sofa, site in (
        ("a", 1, "north"),
        ("x", 2, "far"),
        ("b", 3, "clinic"),
        ("c", 4, "south"),
    ):
        region.arrive(name, sofa=sofa, at=site)
    assert region.placed() == {"a": "south", "b": "north"}
    assert [one["spillover"] for one in region.published("assignment.made")] == [False, True]


def test_a_refusal_lasts_for_the_need_or_for_retry_after():
    for retry, after_a_minute in ({}, {}), ({"retry_after": "30s"}, {"a": "north"}):
        region = Region(**OFFERS, **retry)
        region.arrive("a", sofa=1, at="clinic")
        region.round()
        region.send("assignment.declined", "a", by_site=True)
        assert (region.placed(), region.status("a")) == ({}, "waiting")
        region.expire(60)
        assert region.placed() == after_a_minute
        region.depart("a")
        region.arrive("a", sofa=1, at="clinic")
        assert region.placed() == {"a": "north"}
        region.verified()


def test_many_refusals_are_all_remembered():
    names = [f"s{number}" for number in range(25)]
    region = Region(**OFFERS, sites=sites(clinic=(0, *names), **dict.fromkeys(names, 1)))
    region.arrive("a", sofa=1, at="clinic")
    for name in names:
        assert region.placed() == {"a": name}
        region.send("assignment.declined", "a", by_site=True)
    assert region.placed() == {}


def test_a_refusal_that_comes_after_the_expiry_gives_the_place_back():
    region = Region(**OFFERS)
    region.arrive("a", sofa=1, at="north")
    region.round()
    region.expire(700)
    assert region.status("a") == "expired"
    region.send("assignment.declined", "a", by_site=True)
    assert region.placed() == {"a": "south"}


@pytest.mark.parametrize(("stable", "flag"), [(True, ("improved", "gained")), (False, None)])
def test_a_wider_reach_is_an_improvement(stable, flag):
    region = Region(sites=sites(north=(0, "south"), south=1))
    region.arrive("a", sofa=1, at="north", stable=False)
    region.arrive("b", sofa=5, at="south")
    region.update("a", stable=stable)
    region.round()
    flags = region.published("improvement.flagged")
    assert [(one["change"], one["effect"]) for one in flags] == ([flag] if flag else [])
    assert not any(one["violation"] for one in flags)


@pytest.mark.parametrize(("sofa", "change"), [(3, "worsened"), (1, "mixed")])
def test_a_narrower_reach_is_no_violation_when_it_costs_the_unit(sofa, change):
    region = Region(sites=sites(north=(0, "south"), south=1))
    region.arrive("a", sofa=3, at="north")
    region.arrive("b", sofa=5, at="south")
    region.update("a", stable=False, sofa=sofa)
    region.round()
    (flag,) = region.published("improvement.flagged")
    assert (flag["change"], flag["effect"], flag["violation"]) == (change, "lost", False)


def on_the_way(**sections):
    region = Region(**TRANSFERS | sections)
    region.arrive("a", stay="v1", sofa=3, at="clinic")
    region.round()
    region.arrive("b", sofa=9, at="clinic")
    region.depart("a", stay="v1")
    assert region.placed() == {"a": "north"}
    return region


def test_an_offer_does_not_expire_on_the_way_and_arriving_accepts_it():
    region = on_the_way(**OFFERS)
    region.expire(3_000)
    assert (region.placed(), region.status("a")) == ({"a": "north"}, "offered")
    region.arrive("a", stay="v2", at="north")
    region.expire(9_000)
    assert (region.placed(), region.status("a")) == ({"a": "north"}, "assigned")
    assert View(region.pool).patient("a").values["sofa"] == 3
    region.depart("a", stay="v2")
    assert (region.placed(), region.conflicts()) == ({"b": "north"}, [])
    region.verified()


@pytest.mark.parametrize(
    "meanwhile",
    [None, {"stay": "v2", "at": "clinic", "sofa": 20}, {"stay": "v2", "at": "south", "sofa": 20}],
)
def test_a_unit_is_released_with_a_conflict_if_its_patient_does_not_come(meanwhile):
    region = on_the_way(sites=sites(north=1, south=0, clinic=(0, "north")))
    if meanwhile:
        region.arrive("a", **meanwhile)
    region.expire(3_500)
    assert region.placed() == {"a": "north"}
    region.expire(200)
    assert (region.placed(), region.conflicts()) == ({"b": "north"}, ["never_arrived"])
    assert region.status("a") == ("waiting" if meanwhile else "departed")
    region.verified()


def test_a_death_on_the_way_frees_the_unit_at_once():
    region = on_the_way()
    region.depart("a", died=True)
    assert (region.placed(), region.conflicts()) == ({"b": "north"}, [])


def test_a_new_location_alone_is_no_arrival_of_somebody_who_has_left():
    region = on_the_way()
    region.update("a", at="north")
    assert region.placed() == {"a": "north"}
    region.arrive("a", stay="v2")
    region.expire(9_000)
    assert (region.placed(), region.conflicts()) == ({"a": "north"}, [])


def test_a_cancelled_departure_stops_the_clock():
    region = on_the_way()
    region.send("patient.departure_cancelled", "a", stay="v1")
    region.expire(9_000)
    assert (region.placed(), region.conflicts()) == ({"a": "north"}, [])


def test_an_arrival_in_time_that_is_told_late_restores_the_unit():
    region = on_the_way()
    region.depart("b")
    came = region.now + 600
    region.expire(4_000)
    assert region.placed() == {}
    region.arrive("a", came, stay="v2", at="north")
    assert View(region.pool).patient("a").units[0].site == "north"


def test_a_refusal_on_the_way_is_a_conflict():
    region = on_the_way(**OFFERS)
    region.send("assignment.declined", "a", by_site=True)
    assert (region.placed(), region.conflicts()) == ({"b": "north"}, ["refused_in_transit"])


@pytest.mark.parametrize(("home", "within"), [("north", TRANSFERS), ("clinic", {})])
def test_other_units_end_with_a_departure(home, within):
    region = Region(**within)
    region.arrive("a", sofa=3, at=home)
    region.round()
    region.depart("a")
    assert (region.placed(), region.conflicts()) == ({}, [])


def test_entering_another_sites_unit_takes_a_unit_there_in_place_of_ones_own():
    region = Region(**OFFERS)
    region.arrive("a", sofa=3, at="clinic")
    region.round()
    region.send("patient.priority_updated", "a", attributes={"at": "south"}, in_unit=True)
    assert (region.placed(), region.status("a")) == ({"a": "south"}, "assigned")
    assert (region.releases(), region.free()["north"]) == ([("a", "replaced")], 1)


@pytest.mark.parametrize("pool", [{}, DOSES])
def test_a_record_at_another_site_moves_the_unit_there(pool):
    region = Region(**pool)
    region.arrive("a", sofa=3, at="north")
    region.round()
    region.send("assignment.recorded", "a", category="open", site="south")
    assert (region.placed(), region.conflicts()) == ({"a": "south"}, [])
    assert region.free() == {"north": 1, "south": 0, "clinic": 0}


@pytest.mark.parametrize("pool", [{}, DOSES])
def test_a_record_for_somebody_at_no_site_counts_once_their_site_is_known(pool):
    region = Region(**pool)
    region.send("assignment.recorded", "a", category="open")
    assert (region.conflicts(), region.free()["south"]) == (["no_site"], 1)
    region.update("a", at="south")
    assert (region.placed(), region.free()["south"]) == ({"a": "south"}, 0)


def test_doses_are_delivered_spent_and_wasted_at_their_site():
    region = Region(**DOSES, sites=sites(north=0, south=0))
    region.send("supply.added", units=3, site="south")
    region.send("supply.added", units=-1, site="south")
    for name, site in ("a", "north"), ("b", "south"):
        region.arrive(name, sofa=1, at=site)
    assert region.placed() == {"b": "south"}
    region.depart("b")
    assert (region.free(), View(region.pool).stock()[:2]) == ({"north": 0, "south": 1}, (2, 1))


@pytest.mark.parametrize(("pool", "north"), [({}, 1), (DOSES, 2)])
def test_a_running_pool_gains_sites_and_its_holders_count_where_they_are(pool, north):
    region = Region(**PLAIN | pool | {"units": 9})
    region.arrive("a", sofa=1, at="North")
    region.round()
    region.adopt(**regional(**pool, sites=sites(north=2, south=1)))
    assert (region.placed(), region.free()) == ({"a": "north"}, {"north": north, "south": 1})
    region.adopt(**PLAIN | pool)
    assert sum(View(region.pool).free().values()) == (3 if pool else 1)
    region.verified()


def test_a_holder_whom_a_policy_leaves_at_no_site_keeps_the_unit_and_needs_force():
    def running():
        region = Region(rounds="cumulative")
        region.arrive("a", sofa=1, at="south")
        region.round()
        return region

    smaller, region = regional(rounds="cumulative", sites=sites(north=1)), running()
    effect = effect_of(running().pool, policy(**smaller), region.at)
    assert (effect.siteless, "with a unit at no site" in effect.harm("icu")) == (["a"], True)
    region.adopt(**smaller)
    region.arrive("b", sofa=5, at="north")
    assert not len(region.pool.problem(region.at).holding.numbers)
    assert region.placed() == {"a": "", "b": "north"}
    region.depart("b")
    region.update("a", at="north")
    assert (region.placed(), region.free()) == ({"a": "north"}, {"north": 0})
    region.verified()


def test_a_policy_change_says_whose_reach_it_changes():
    region = Region(sites=sites(north=(0, "south"), south=0))
    for name, site in ("a", "north"), ("b", "south"), ("c", "south"):
        region.arrive(name, sofa=1, at=site, worker=name == "c")
    changed = sites(north=0, south=0)
    changed["south"]["eligible"] = {"worker": True}
    effect = effect_of(region.pool, policy(**regional(sites=changed)), region.at)
    assert (effect.reach_changed, effect.out_of_reach) == (["a"], ["b"])


def test_a_new_policy_sets_the_beds_only_of_sites_that_no_event_has():
    region = Region()
    region.send("capacity.set", units=5, site="north")
    region.adopt(**regional(sites=sites(north=2, south=3, west=4)))
    assert region.free() == {"north": 5, "south": 3, "west": 4}


def test_recovery_takes_over_sites_refusals_and_transfers():
    sections = OFFERS | TRANSFERS | {"sites": sites(north=1, south=1, clinic=(0, "north", "south"))}
    lost, region = Region(**sections), Region(**sections)
    lost.arrive("a", stay="v1", sofa=3, at="clinic")
    lost.round()
    lost.send("assignment.declined", "a", by_site=True)
    lost.round()
    lost.depart("a", stay="v1")
    published = [one for one in map(json.loads, lost.outputs) if ".assignment." in one["type"]]
    region.now, pool = lost.now, lost.pool
    region.take(
        records.Recover, sequence=pool.sequence, round=2, digest=pool.digest, events=published
    )
    region.deliver(*(e for raw in lost.entries for e in records.Entry.decode("icu", raw).events))
    assert (region.placed(), region.free()["north"]) == ({"a": "south"}, 1)
    seen, was = (View(one.pool).patient("a") for one in (region, lost))
    assert (seen.refused_by, seen.in_transit_until) == ({"north": None}, was.in_transit_until)
    assert region.conflicts() == []


def test_retention_keeps_a_patient_on_the_way_and_the_sites_stock():
    region = on_the_way()
    region.erase()
    assert (region.placed(), region.free()["north"]) == ({"a": "north"}, 0)
    region.expire(4_000)
    region.erase()
    assert ("a" in View(region.pool), region.placed()) == (False, {"b": "north"})
    assert region.verified().from_snapshot


def stored_with(placement):
    """A history in which two patients at the clinics could take either site."""
    described = sites(north=1, south=1, west=1, one=(0, "north", "south", "west"))
    region = Region(sites=described | sites(two=(0, "north", "south")))
    region.arrive("a", sofa=1, at="one")
    region.arrive("b", sofa=2, at="two")
    step = region.pool.plan(region.at)
    awards = [award._replace(site=site) for award, site in zip(step.awards, placement, strict=True)]
    region.pool.take(step.model_copy(update={"awards": awards}))
    region.collect()
    return region.archive()


def test_verify_takes_any_of_the_best_placements_and_no_other():
    for best in ("north", "south"), ("south", "north"):
        assert verify(stored_with(best), SEED).assignments == 2
    faults = {
        ("west", "north"): "nearest sites",
        ("north", "north"): "sites",
        ("north", "west"): "sites",
    }
    for placement, words in faults.items():
        with pytest.raises(BrokenHistory, match=f"round 1: the result breaks .*{words}"):
            verify(stored_with(placement), SEED)


def test_a_round_is_not_published_with_a_wrong_placement(monkeypatch):
    region = Region()
    region.arrive("a", sofa=1, at="north")
    monkeypatch.setattr(
        "allocator.reserve.matching.place", lambda _, served: dict.fromkeys(served, "south")
    )
    with pytest.raises(Uncertified, match="nearest sites"):
        region.round()
