"""Runs the simulated hospital, and exits with 1 if the pool was wrong about any patient."""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product

from tests.hospital.habits import OF_FORMATS, shares
from tests.hospital.judges import TRIALS, judge
from tests.hospital.product import FOLDER

HABITS = sorted({name for speaks in OF_FORMATS for name in shares(speaks)})


def parse(arguments):
    parser = argparse.ArgumentParser("python -m tests.hospital", description=__doc__)
    add, many = parser.add_argument, {"nargs": "+", "action": "extend"}
    add("--patients", type=int, default=1_000, help="for each feed and format")
    add("--seed", type=int, default=1)
    add("--feed", choices=TRIALS, **many, help="by default, all of them")
    add("--speaks", choices=OF_FORMATS, **many, help="by default, both")
    add("--show", type=int, default=0, metavar="K", help="tell the K shortest failing stories")
    add("--without", choices=HABITS, metavar="HABIT", **many, help=f"of {', '.join(HABITS)}")
    add("--only", choices=HABITS, metavar="HABIT", nargs="*", help="leave out every other habit")
    add("--jobs", type=int, default=1, help="how many processes share the work")
    return parser.parse_args(arguments)


def main(arguments=None):
    options = parse(arguments)
    allowed = HABITS if options.only is None else options.only
    without = {*(options.without or ()), *set(HABITS).difference(allowed)}
    runs = list(product(options.feed or TRIALS, options.speaks or OF_FORMATS))
    run = partial(
        judge, patients=options.patients, seed=options.seed, without=without, stories=options.show
    )
    print(f"Judging {FOLDER} on {options.patients:,} patients for each line.")
    is_wrong = False
    with ProcessPoolExecutor(options.jobs) as processes:
        verdicts = (processes.map if options.jobs > 1 else map)(run, *zip(*runs, strict=True))
        for (trial, speaks), verdict in zip(runs, verdicts, strict=True):
            faults = ", ".join(f"{kind} {number}" for kind, number in verdict.faults.items())
            work = f"{verdict.messages:,} messages, {verdict.checks:,} checks"
            work += f", {verdict.unforeseeable} unforeseeable" if verdict.unforeseeable else ""
            print(f"{trial:17}{speaks:5} {faults:32}({work})", flush=True)
            for story in verdict.stories:
                print(story, end="\n\n")
            is_wrong |= verdict.faults.total() > 0
    return int(is_wrong)


if __name__ == "__main__":
    sys.exit(main())
