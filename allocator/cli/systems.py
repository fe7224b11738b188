"""`solve` and `check`."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from allocator import reserve
from allocator.cli.printing import AsJson, plain, print_json, print_table, say
from allocator.cli.system_files import read_assignments, read_system
from allocator.files import BadInput
from allocator.reserve import AXIOMS, RULES, InvalidSystem, Matching, Patient, Violation

_MOST_SHOWN = 10
"""Violations of one axiom, and patients of one violation, outside JSON."""

SystemFile = Annotated[
    Path, typer.Argument(metavar="SYSTEM.json", help="A reserve system; - is standard input.")
]

commands = typer.Typer()


@commands.command()
def solve(
    system: SystemFile,
    rule: Annotated[str, typer.Option(help=f"One of {', '.join(RULES)}.")] = "scu",
    as_json: AsJson = False,
) -> None:
    """Match the patients of one reserve system to its units."""
    _require_known("rule", rule, list(RULES))
    try:
        matching = reserve.solve(read_system(system), rule)
    except InvalidSystem as error:
        raise BadInput(f"{system}: {error}") from None
    if as_json:
        print_json(matching.to_dict())
    else:
        _print_matching(matching)


@commands.command()
def check(
    system: SystemFile,
    matching: Annotated[
        Path, typer.Argument(metavar="MATCHING.json", help="What `solve --json` prints.")
    ],
    axiom: Annotated[
        list[str] | None,
        typer.Option(help=f"Check only this; may be repeated. One of {', '.join(AXIOMS)}."),
    ] = None,
    rule: Annotated[str | None, typer.Option(help="Check only what this rule promises.")] = None,
    as_json: AsJson = False,
) -> None:
    """Check a matching against the axioms. Exits with 1 if it breaks any."""
    chosen = list(axiom or ())
    for name in chosen:
        _require_known("axiom", name, AXIOMS)
    if rule is not None:
        _require_known("rule", rule, list(RULES))
        chosen += RULES[rule].promises
    axioms = [name for name in AXIOMS if name in chosen or not chosen]
    loaded = read_system(system)
    violations = reserve.check(loaded, read_assignments(matching, loaded), axioms)
    if as_json:
        print_json({"axioms": axioms, "violations": list(map(asdict, violations))})
    else:
        _print_violations(axioms, violations)
    if violations:
        raise typer.Exit(1)


def _require_known(kind: str, name: str, choices: Sequence[str]) -> None:
    if name not in choices:
        raise BadInput(f"unknown {kind} {name!r}: choose from {', '.join(choices)}")


def _print_matching(matching: Matching) -> None:
    categories = matching.system.precedence
    served: dict[str, list[Patient]] = {category.name: [] for category in categories}
    for patient, name in matching.assignments.items():
        served[name].append(patient)
    total = len(matching.system.baseline)
    say(f"{matching.rule} serves {len(matching.assignments):,} of {total:,} patients.\n")
    print_table(
        ["category", "units", "served", "cutoff rank"],
        [(c.name, c.units, len(served[c.name]), matching.cutoffs[c.name]) for c in categories],
    )
    say("")
    for name, patients in [*served.items(), ("unassigned", matching.unassigned)]:
        say(plain(f"{name}: {', '.join(map(str, patients)) or 'no one'}"))


def _print_violations(axioms: Sequence[str], violations: Sequence[Violation]) -> None:
    counts = Counter(violation.axiom for violation in violations)
    print_table(["axiom", "result"], [(a, "BROKEN" if counts[a] else "holds") for a in axioms])
    for axiom, count in counts.items():
        say("")
        for violation in [found for found in violations if found.axiom == axiom][:_MOST_SHOWN]:
            named = ", ".join(map(str, violation.patients[:_MOST_SHOWN]))
            hidden = len(violation.patients) - _MOST_SHOWN
            more = f" and {hidden:,} more" if hidden > 0 else ""
            say(plain(f"{axiom}: {violation.message} (patients: {named}{more})"))
        if count > _MOST_SHOWN:
            say(f"{axiom}: {count - _MOST_SHOWN:,} more, which --json lists")
