"""`allocator explain`."""

from typing import Annotated

import typer

from allocator.audit.patient_history import Question, investigate
from allocator.cli.inputs.histories import WRONG_SEED, Source, as_utf8, lottery_seed, read_history
from allocator.cli.inputs.options import AsJson, WhatIf
from allocator.cli.output.explanation import print_explanation
from allocator.cli.output.printing import complain
from allocator.files import BadInput
from allocator.pool.history.replay import BrokenHistory
from allocator.pool.machine import WrongSeed


def explain(
    source: Source,
    patient: Annotated[str, typer.Argument(metavar="PATIENT")],
    number: Annotated[
        int | None,
        typer.Option("--round", min=1, metavar="N", help="Default: the last they waited in."),
    ] = None,
    what_if: WhatIf = None,
    as_json: AsJson = False,
) -> None:
    """Say why a patient was or was not served. Needs only Redis and the seed."""
    question, seed = Question(as_utf8(patient), number, what_if or ()), lottery_seed()
    try:
        found = read_history(
            source, lambda archive, watch: investigate(archive, seed, question, watch)
        )
    except WrongSeed:
        raise BadInput(WRONG_SEED) from None
    except BrokenHistory as error:
        complain(f"The history cannot be replayed: {error}.")
        raise typer.Exit(1) from None
    print_explanation(found, as_json)
