"""`allocator simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from allocator.cli.inputs import crowds, rosters
from allocator.cli.inputs.options import AsJson, Encoding, PoolName, Sheet
from allocator.cli.output.stages import stage
from allocator.cli.output.study import print_study
from allocator.files import BadInput
from allocator.simulation.comparison import compare
from allocator.simulation.groups import groups
from allocator.simulation.report import Study, render
from allocator.simulation.scenarios import parse_batches, scenarios


def simulate(
    policy: Annotated[
        list[Path],
        typer.Option(
            metavar="FILE", help="A policy file. Give several to compare.", show_default=False
        ),
    ],
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="ROSTER", help="Without one, the patients are invented."),
    ] = None,
    pool: PoolName = None,
    rule: Annotated[
        list[str] | None, typer.Option(metavar="RULE", help="A rule to try. May be repeated.")
    ] = None,
    rounds: Annotated[
        list[str] | None,
        typer.Option(metavar="separate|cumulative", help="How rounds are held. Repeat to compare."),
    ] = None,
    orders: Annotated[
        bool | None,
        typer.Option(
            help="Try reserves first and last. On for one policy with no --rule or sites."
        ),
    ] = None,
    batches: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SIZES",
            help="Supply, as 100 or 50,30,20 or 20x5 (twenty of five). May be repeated.",
        ),
    ] = None,
    every: Annotated[
        str, typer.Option(metavar="DURATION", help="The time between batches.")
    ] = "1d",
    draws: Annotated[
        int, typer.Option(metavar="N", min=1, max=100_000, help="How many lotteries.")
    ] = 100,
    seed: Annotated[
        str, typer.Option(metavar="SEED", help="Of the invented patients and the lotteries.")
    ] = "1",
    patients: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, max=2_000_000, help="How many to invent. By default, four a unit."
        ),
    ] = None,
    mix: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=SPREAD",
            help="How an attribute is spread: hard_hit=30% or sofa=0..5:60%,6..24.",
        ),
    ] = None,
    over: Annotated[
        str | None,
        typer.Option(
            metavar="DURATION", help="Invented patients arrive over this time, not at once."
        ),
    ] = None,
    stay: Annotated[
        str | None,
        typer.Option(metavar="DURATION", help="The mean time for which a reusable unit is held."),
    ] = None,
    decline: Annotated[
        str | None,
        typer.Option(
            metavar="PERCENT", help="The share of patients who turn an offer down, as 30%."
        ),
    ] = None,
    by: Annotated[
        list[str] | None,
        typer.Option(metavar="ATTRIBUTE", help="Also report by this attribute. May be repeated."),
    ] = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    column: rosters.Columns = None,
    on: Annotated[
        str | None,
        typer.Option(metavar="DATE", help="The first day. Default: the first arrival, or today."),
    ] = None,
    report: Annotated[
        Path | None,
        typer.Option(
            "--report", "--html", metavar="FILE", help="Write an HTML report with charts."
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Compare policies, rules or orders on the same patients, over many lottery draws."""

    policy_files, roster = crowds.sort_files(policy, files or [])
    rosters.check_output(report, (".html", ".htm"), [*policy, *(files or [])])
    name, policies = crowds.load_policies(policy_files, pool)
    pools, gap = list(policies.values()), crowds.duration("--every", every)
    if orders is None:
        orders = len(policies) == 1 and not rule and not pools[0].sites
    supplies = [parse_batches(text) for text in batches or ()]
    cases = scenarios(policies, rule or (), orders, supplies, rounds or ())
    if roster is None:
        count = patients or crowds.usual_count(cases)
        crowd, notes = crowds.invented(name, pools, count, seed, mix or [], over, rosters.day(on))
    elif patients or mix or over:
        raise BadInput("--patients, --mix and --over describe invented patients, not a roster")
    else:
        source = rosters.RosterFile(roster, sheet, encoding, column or ())
        crowd, notes = crowds.listed(source, name, pools, rosters.day(on))
    crowd, habits = crowds.with_habits(crowd, pools, seed, stay, decline)
    if any(len(case.batches) > 1 for case in cases):
        habits.append(f"The first batch is there from the start, and the rest come {every} apart.")
    if any(policy.sites for policy in pools):
        habits.append("Alone, each site has its own reserves. Together, a transfer takes no time.")
        habits += ["Supply is shared among the sites as their opening stocks are."] * bool(supplies)
    members = groups(crowd, pools, by or ())
    with stage("Simulating", len(cases) * draws) as advance:
        results = compare(cases, crowd, members, draws, seed, gap, advance)
    study = Study(draws, seed, [*notes, *habits], results)
    print_study(study, as_json)
    if report:
        with rosters.writing(report):
            report.write_text(render(study, cases), encoding="utf-8", errors="replace")
