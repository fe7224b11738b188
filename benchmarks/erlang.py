"""Reproduce Erlang's loss formula for four sites, alone and as one region, through the pool.

Run `python -m benchmarks.erlang [PATIENTS]`. Each site has 10 beds and an offered load of 9.
Arrivals are Poisson, stays are exponential, and whoever finds no bed at once is turned away. Each
run has its own patients. Nothing is timed, so the figures are the same on any machine.
"""

import sys

from allocator.events.incoming import Event
from allocator.policy.model import PoolPolicy
from allocator.simulation import surge
from allocator.simulation.comparison import HOUR, compare
from allocator.simulation.pool_run import Crowd
from allocator.simulation.scenarios import scenarios
from benchmarks.icu import spread
from benchmarks.timing import print_row

SITES, BEDS, LOAD, STAY, RUNS = ("a", "b", "c", "d"), 10, 9, 120 * HOUR, 5
POLICY = PoolPolicy.model_validate(
    {
        "resource": "reusable",
        "round_every": "1s",
        "max_wait": "2s",
        "sites": {s: {"units": BEDS, "sends_to": [o for o in SITES if o != s]} for s in SITES},
        "located_by": "at",
        "attributes": {"at": {"type": "text"}},
        "categories": [{"name": "open", "share": "100%"}],
    }
)


def formula(beds: int, load: float) -> float:
    """Erlang's B formula, by its recurrence."""
    lost = 1.0
    for bed in range(1, beds + 1):
        lost = load * lost / (bed + load * lost)
    return lost


def turned_away(count: int, seed: str) -> list[float]:
    """Return the part of the patients who get no bed, with each site alone and then together."""
    random = surge.generator(seed, "arrivals")
    times = random.exponential(STAY / (LOAD * len(SITES)), count).cumsum().astype(int).tolist()
    arrivals = [
        Event(
            "patient.arrived", "icu", str(n), time, "erlang", str(n), {"attributes": {"at": site}}
        )
        for n, (time, site) in enumerate(
            zip(times, random.choice(SITES, count).tolist(), strict=True)
        )
    ]
    patients = [arrival.patient for arrival in arrivals]
    crowd = Crowd("icu", arrivals, surge.stays(patients, STAY, seed))
    # The beds begin empty, so the first few stays' worth of patients are not counted.
    counted = set(patients[3 * LOAD * len(SITES) :])
    results = compare(scenarios({"": POLICY}), crowd, {"counted": counted}, 1, seed)
    return [1 - result.groups["counted"].served.mean / len(counted) for result in results]


def main(count: int = 20_000) -> None:
    runs = [turned_away(count, str(seed)) for seed in range(RUNS)]
    print_row(["turned away", "Erlang's formula", f"{RUNS} runs of {count:,} patients"])
    for way, (name, sites) in enumerate([("Each site alone", 1), ("Together", len(SITES))]):
        expected = formula(BEDS * sites, LOAD * sites)
        print_row([name, f"{expected:.1%}", spread([run[way] for run in runs], ".1%")])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
