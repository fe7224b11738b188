"""`allocate` and `simulate`."""

import gc
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from allocator.cli.explaining import WhatIf, print_explanation
from allocator.cli.policy import PolicyFile
from allocator.cli.printing import AsJson, complain
from allocator.files import BadInput
from allocator.policy.model import MAX_UNITS

commands = typer.Typer()

PoolName = Annotated[str | None, typer.Option(help="Needed if the policy has several pools.")]
Sheet = Annotated[str | None, typer.Option(help="Needed if several worksheets list patients.")]
Encoding = Annotated[
    str | None, typer.Option(help="A CSV file's code page, such as cp1251, if it is not Western.")
]


@contextmanager
def _no_collection() -> Iterator[None]:
    """A long roster is millions of objects and no garbage, which Python would search in vain."""
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


@commands.command()
@_no_collection()
def allocate(
    roster: Annotated[Path, typer.Argument(help="A CSV or xlsx list of patients.")],
    policy: PolicyFile,
    pool: PoolName = None,
    seed: Annotated[
        str | None,
        typer.Option(envvar="ALLOCATOR_LOTTERY_SEED", help="Of the lottery. Made up if absent."),
    ] = None,
    units: Annotated[
        int | None, typer.Option(min=0, max=MAX_UNITS, help="In place of the opening stock.")
    ] = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Write the outcomes to a CSV or xlsx file."),
    ] = None,
    explain: Annotated[
        str | None, typer.Option(metavar="PATIENT", help="Say why this patient fared as they did.")
    ] = None,
    what_if: WhatIf = None,
    as_json: AsJson = False,
) -> None:
    """Run one round on a list of patients, with no servers."""
    from allocator.cli import allocating, trial_inputs
    from allocator.cli.stages import stage
    from allocator.pool import explanation
    from allocator.service.clock import now
    from allocator.simulation.allocation import Allocation

    if what_if and explain is None:
        raise BadInput("--what-if needs --explain PATIENT")
    trial_inputs.check_output(output, (".csv", ".xlsx"), [roster])
    name, rules, version = trial_inputs.load_pool(policy, pool)
    source = trial_inputs.RosterFile(roster, sheet, encoding)
    arrivals = trial_inputs.load_roster(source, name, [rules])
    if not seed:
        seed = secrets.token_hex(16)
        complain(f"Drew a new lottery. To repeat it, add --seed {seed}")
    with stage("Ranking", len(arrivals)) as advance:
        allocation = Allocation(
            name, rules, seed, arrivals, units=units, version=version, now=now(), advance=advance
        )
    allocating.warn_of_incomplete(allocation)
    if explain is not None:
        why = explanation.explain(allocation.pool, allocation.round, explain, what_if or ())
        print_explanation(why, as_json)
    elif as_json:
        allocating.print_matching(allocation)
    tabular = explain is None and not as_json
    outcomes = allocating.outcome_table(allocation) if output or tabular else []
    if output:
        allocating.write_outcomes(output, allocation, outcomes)
    elif tabular:
        allocating.print_outcomes(outcomes)
    if tabular:
        allocating.print_summary(allocation, outcomes)


@commands.command()
def simulate(
    policy: Annotated[
        list[Path], typer.Option(help="A policy file. Give several to compare.", show_default=False)
    ],
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[ROSTER]", help="Without one, the patients are invented."),
    ] = None,
    pool: PoolName = None,
    rule: Annotated[list[str] | None, typer.Option(help="A rule to try. May be repeated.")] = None,
    orders: Annotated[
        bool | None,
        typer.Option(help="Try reserves both first and last. On for one policy with no --rule."),
    ] = None,
    batches: Annotated[
        list[str] | None,
        typer.Option(help="Supply, as 100 or 50,30,20 or 20x5 (twenty of five). May be repeated."),
    ] = None,
    every: Annotated[str, typer.Option(help="The time between batches.")] = "1d",
    draws: Annotated[int, typer.Option(min=1, max=100_000, help="How many lotteries.")] = 100,
    seed: Annotated[str, typer.Option(help="Of the invented patients and the lotteries.")] = "1",
    patients: Annotated[
        int | None,
        typer.Option(min=1, max=2_000_000, help="How many to invent. By default, four a unit."),
    ] = None,
    mix: Annotated[
        list[str] | None,
        typer.Option(help="How an attribute is spread: hard_hit=30% or sofa=0..5:60%,6..24."),
    ] = None,
    over: Annotated[
        str | None, typer.Option(help="Invented patients arrive over this time, not at once.")
    ] = None,
    stay: Annotated[
        str | None, typer.Option(help="The mean time for which a reusable unit is held.")
    ] = None,
    decline: Annotated[
        str | None, typer.Option(help="The share of patients who turn an offer down, as 30%.")
    ] = None,
    by: Annotated[
        list[str] | None, typer.Option(help="Also report by this attribute. May be repeated.")
    ] = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    report: Annotated[
        Path | None, typer.Option("--report", "--html", help="Write an HTML report with charts.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Compare policies, rules or orders on the same patients, over many lottery draws."""
    from allocator.cli import simulating, trial_inputs
    from allocator.cli.stages import stage
    from allocator.simulation.comparison import compare
    from allocator.simulation.groups import groups
    from allocator.simulation.report import Study, render
    from allocator.simulation.scenarios import parse_batches, scenarios

    policy_files, roster = simulating.sort_files(policy, files or [])
    trial_inputs.check_output(report, (".html", ".htm"), [*policy, *(files or [])])
    name, policies = simulating.load_policies(policy_files, pool)
    pools, gap = list(policies.values()), simulating.duration("--every", every)
    if orders is None:
        orders = len(policies) == 1 and not rule
    cases = scenarios(policies, rule or (), orders, [parse_batches(text) for text in batches or ()])
    if roster is None:
        count = patients or simulating.usual_count(cases)
        crowd, notes = simulating.invented(name, pools, count, seed, mix or [], over)
    elif patients or mix or over:
        raise BadInput("--patients, --mix and --over describe invented patients, not a roster")
    else:
        source = trial_inputs.RosterFile(roster, sheet, encoding)
        crowd, notes = simulating.listed(source, name, pools)
    crowd, habits = simulating.with_habits(crowd, pools, seed, stay, decline)
    if any(len(case.batches) > 1 for case in cases):
        habits.append(f"The first batch is there from the start, and the rest come {every} apart.")
    members = groups(crowd, pools, by or ())
    with stage("Simulating", len(cases) * draws) as advance:
        results = compare(cases, crowd, members, draws, seed, gap, advance)
    study = Study(draws, seed, [*notes, *habits], results)
    simulating.print_study(study, as_json)
    if report:
        with trial_inputs.writing(report):
            report.write_text(render(study, cases), encoding="utf-8", errors="replace")
