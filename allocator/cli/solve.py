"""`allocator solve`."""

from typing import Annotated

import typer

from allocator import reserve
from allocator.cli.inputs.options import AsJson
from allocator.cli.inputs.systems import SystemFile, read_system, require_known
from allocator.cli.output.printing import complain, plain, print_json, print_table, say
from allocator.files import BadInput
from allocator.reserve import RULES, InvalidSystem, Matching, Patient
from allocator.roster.similar_ids import similar_ids


def solve(
    system: SystemFile,
    rule: Annotated[str, typer.Option(metavar="RULE", help=f"One of {', '.join(RULES)}.")] = "scu",
    as_json: AsJson = False,
) -> None:
    """Match the patients of one reserve system to its units."""
    require_known("rule", rule, list(RULES))
    loaded = read_system(system)
    for warning in similar_ids(map(str, (*loaded.baseline, *loaded.holders))):
        complain(f"{system}: {warning}")
    try:
        matching = reserve.solve(loaded, rule)
    except InvalidSystem as error:
        raise BadInput(f"{system}: {error}") from None
    if as_json:
        print_json(matching.to_dict())
    else:
        _print_matching(matching)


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
    placed: dict[str, list[Patient]] = {name: [] for name in matching.system.sites or ()}
    for patient, name in matching.sites.items():
        placed[name].append(patient)
    if sites := matching.system.sites:
        rows = [(name, units, len(placed[name])) for name, units in sites.items()]
        print_table(["site", "units", "served"], rows)
        say("")
    at_sites = [(f"at {name}", patients) for name, patients in placed.items() if patients]
    for name, patients in [*served.items(), *at_sites, ("unassigned", matching.unassigned)]:
        say(plain(f"{name}: {', '.join(map(str, patients)) or 'no one'}"))
