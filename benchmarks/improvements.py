"""Time a round's improvement checks, for ten times the doses and ten times the changed patients.

Run `python -m benchmarks.improvements`. The pool is that of `benchmarks.rounds`, with five patients
waiting for each dose. One of the five has a new SOFA score. Times are CPU milliseconds.
"""

from itertools import islice
from random import Random

from allocator.events.incoming import Event
from allocator.policy.fields import SECOND
from allocator.pool.machine import Pool
from allocator.pool.rounds.improvements import Checks
from benchmarks.rounds import POLICY, arrivals
from benchmarks.timing import print_row, ratios, spread, timed

SIZES = [300, 3_000]
RUNS = 5


def owed(doses: int) -> Checks:
    pool, random, at = Pool.create("doses", "seed", POLICY, 1, 0), Random(0), 2 * SECOND
    patients = list(islice(arrivals(), 5 * doses))
    pool.receive(patients, SECOND)
    events = [Event("supply.added", "doses", "", at, "bench", "supply", {"units": doses})]
    for arrival in patients[:doses]:
        sofa = (arrival.data["attributes"]["sofa"] + random.randint(1, 24)) % 25
        data = {"attributes": {"sofa": sofa}}
        events.append(arrival._replace(kind="patient.priority_updated", time=at, data=data))
    pool.receive(events, at)
    pool.take(pool.plan(at))
    if len(pool.checks[0].changes) != doses or pool.last_round.assigned != doses:
        raise RuntimeError("the round was not of the size that is being measured")
    return pool.checks[0]


def main() -> None:
    runs = [[timed(owed(doses).run) for doses in SIZES] for _ in range(RUNS)]
    print_row(["doses, and changed patients", "flags", "checks", "growth"])
    smallest = [1e3 * run[0][0] for run in runs]
    for doses, results in zip(SIZES, zip(*runs, strict=True), strict=True):
        times = [1e3 * seconds for seconds, _ in results]
        growth = ratios(times, smallest) if doses > SIZES[0] else ""
        print_row([f"{doses:,}", len(results[0][1]), spread(times), growth])


if __name__ == "__main__":
    main()
