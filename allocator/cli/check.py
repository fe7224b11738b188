"""`allocator check`."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from allocator import reserve
from allocator.cli.inputs.options import AsJson
from allocator.cli.inputs.systems import SystemFile, read_matching, read_system, require_known
from allocator.cli.output.printing import plain, print_json, print_table, say
from allocator.files import BadInput
from allocator.reserve import AXIOMS, RULES, InvalidSystem, Violation
from allocator.reserve.checker import HOLDERS_SERVED, SITES, axioms_for

_CHOICES = (*AXIOMS, HOLDERS_SERVED, SITES)
_MOST_SHOWN = 10
"""Violations of one axiom, and patients of one violation, outside JSON."""


def check(
    system: SystemFile,
    matching: Annotated[
        Path, typer.Argument(metavar="MATCHING.json", help="What `solve --json` prints.")
    ],
    axiom: Annotated[
        list[str] | None,
        typer.Option(
            metavar="AXIOM", help=f"Check only this; may be repeated. One of {', '.join(_CHOICES)}."
        ),
    ] = None,
    rule: Annotated[
        str | None, typer.Option(metavar="RULE", help="Check only what this rule promises.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Check a matching against the axioms. Exits with 1 if it breaks any."""
    chosen = list(axiom or ())
    for name in chosen:
        require_known("axiom", name, _CHOICES)
    if rule is not None:
        require_known("rule", rule, list(RULES))
        chosen += RULES[rule].promises
    loaded = read_system(system)
    axioms = axioms_for(loaded, chosen or AXIOMS)
    assignments, sites = read_matching(matching, loaded)
    try:
        violations = reserve.check(loaded, assignments, axioms, sites=sites)
    except InvalidSystem as error:
        raise BadInput(f"{system}: {error}") from None
    if as_json:
        print_json({"axioms": axioms, "violations": list(map(asdict, violations))})
    else:
        _print_violations(axioms, violations)
    if violations:
        raise typer.Exit(1)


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
