"""`allocator demo`."""

from importlib.resources import as_file, files
from pathlib import Path
from typing import Annotated

import typer

from allocator.cli.demo.player import play
from allocator.cli.demo.region import PRESET, Region
from allocator.cli.demo.story import Cast, Ward
from allocator.cli.inputs.options import AsJson
from allocator.cli.servers import talk
from allocator.files import BadInput
from allocator.policy.loading import load_policy
from allocator.service.intake.publishing import read_files


def demo(
    policy: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Your policy, with --events.")
    ] = None,
    events: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Your events: JSON Lines, HL7 v2 or FHIR.")
    ] = None,
    region: Annotated[
        bool, typer.Option("--region", help="Watch four hospitals share their beds, over HL7.")
    ] = False,
    stay: Annotated[bool, typer.Option("--stay", help="Keep running until Ctrl-C.")] = False,
    as_json: AsJson = False,
) -> None:
    """Watch a surge of patients go through a real broker, Redis and worker."""

    if policy and not events and not stay:
        raise BadInput("--policy needs --events, or --stay to send them yourself")
    if region and policy:
        raise BadInput(f"--region plays the preset {PRESET}, so give no --policy")
    preset = files("allocator.policy.presets") / f"{PRESET}.yaml"
    with as_file(preset if region else files(__name__) / "policy.yaml") as usual:
        loaded = load_policy(policy or usual)
    cast = Cast() if policy or events else Region() if region else Ward()
    own = read_files([events] if events else [])
    talk(play(loaded, cast, own, stay, as_json), interrupted=0 if stay else 130)
