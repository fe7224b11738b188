from collections import Counter

import pytest

from allocator.simulation.comparison import HOUR, compare
from allocator.simulation.pool_run import Crowd
from allocator.simulation.regions import divide
from allocator.simulation.scenarios import scenarios
from benchmarks import erlang
from tests.pool.region import regional, sites
from tests.pool.ward import event, policy, with_reserve


def crowd(*patients, stay=None):
    """Each patient is an hour of arrival and their values."""
    arrivals = [
        event("patient.arrived", f"p{n}", hour * 3_600, str(n), attributes={"sofa": n} | values)
        for n, (hour, values) in enumerate(patients)
    ]
    return Crowd("icu", arrivals, {one.patient: stay * HOUR for one in arrivals} if stay else {})


def compared(pool, patients):
    everyone = {arrival.patient for arrival in patients.arrivals}
    return compare(scenarios({"": policy(**regional(**pool))}), patients, {"all": everyone}, 1, "s")


def test_erlangs_figures_are_reproduced():
    assert [round(erlang.formula(10 * n, 9 * n), 3) for n in (1, 4)] == [0.168, 0.065]
    # Over seeds, 5,000 patients give a standard deviation of about one point.
    assert erlang.turned_away(5_000, "test") == pytest.approx([0.168, 0.065], abs=0.025)


def test_the_region_is_compared_with_each_site_alone():
    north = {"at": "north"}
    patients = crowd((0, north), (0, north), (10, {"at": "south"}), stay=5)
    alone, together = compared({"transfer_within": "9d", "round_every": "1h"}, patients)
    assert (alone.name, together.baseline) == ("each site alone", "each site alone")
    assert [one.groups["all"].wait_hours.mean for one in (alone, together)] == [5 / 3, 0]
    assert [one.transfers.mean for one in (alone, together)] == [0, 1]
    loads = [{n: s.load.mean for n, s in one.sites.items()} for one in (alone, together)]
    assert loads == [
        {"north": 100, "south": 0, "clinic": 0},
        {"north": 50, "south": 50, "clinic": 0},
    ]
    assert (together.sites["north"].went_out.mean, together.sites["south"].came_in.mean) == (1, 1)


def test_alone_each_site_has_its_own_reserve():
    pool = {"categories": with_reserve(50), "sites": sites(north=2, south=2)}
    patients = crowd(*[(0, {"at": "north"})] * 2, *[(0, {"at": "south", "worker": True})] * 2)
    assert [one.groups["all"].served.mean for one in compared(pool, patients)] == [3, 4]


def test_a_unit_that_nobody_can_reach_is_not_idle():
    patients = crowd(*[(0, {"at": "clinic"})] * 3)
    assert [one.idle_units.mean for one in compared({}, patients)] == [0, 0]


def test_small_batches_are_shared_as_the_opening_stocks_are():
    parts = divide([1] * 8 + [4], policy(**regional(sites=sites(north=3, south=1, clinic=0))))
    assert [sum(part.values()) for part in parts] == [1] * 8 + [4]
    assert sum(map(Counter, parts), Counter()) == {"north": 9, "south": 3}
