"""Whatever a program could use in a release is still there. Anything may be added.

If a test fails, put back what has gone. Never edit a surface.json, or the policies that it names.
"""

import json
import re
from pathlib import Path

import pytest

from tests.releases import surface, test_dumps
from tests.releases.test_dumps import FORMAT_1, FORMAT_2, on
from tests.servers.deployment import SEED

HERE = Path(__file__).parent
FOLDERS = {FORMAT_1.name: HERE, FORMAT_2.name: FORMAT_2.folder}
"""Where each release's surface.json and presets are."""
RECORDED = {name: json.loads((at / "surface.json").read_text()) for name, at in FOLDERS.items()}
HASHES = {
    FOLDERS[release] / name: content_hash
    for release, recorded in RECORDED.items()
    for name, content_hash in recorded["content_hashes"].items()
}
PRESETS = sorted({file.stem for at in FOLDERS.values() for file in (at / "presets").iterdir()})

each_release = pytest.mark.parametrize("release", RECORDED)
restored = test_dumps.restored


def assert_kept(release, part, facts):
    now, then = set(facts), set(RECORDED[release][part])
    gone = sorted(fact for fact in then - now if surface.NEEDS not in fact)
    assert gone == [], f"these have gone since {release}"
    demands = (fact.partition(surface.NEEDS) for fact in now - then)
    demanded = [(old, what) for old, _, what in demands if what and old in then]
    assert demanded == [], f"these are new demands since {release}"


@each_release
def test_every_command_takes_what_it_took(release):
    assert_kept(release, "commands", surface.commands(only=RECORDED[release]["commands"]))


@each_release
@pytest.mark.parametrize(
    "part", ["settings", "metric_names", "events", "policy_keys", "python_names"]
)
def test_nothing_has_gone_and_nothing_more_is_demanded(release, part):
    assert_kept(release, part, getattr(surface, part)())


@on(FORMAT_1, FORMAT_2)
def test_json_output_keeps_its_fields(dump, tmp_path):
    policy, export = dump.folder / "policy.yaml", dump.folder / "icu.jsonl"
    assert_kept(dump.name, "command_output", surface.command_output(tmp_path, policy, export, SEED))


@on(FORMAT_2)
def test_json_output_from_redis_keeps_its_fields(dump, restored, tmp_path):
    facts = surface.stored_output(tmp_path, restored, dump.folder / "policy.yaml")
    assert_kept(dump.name, "stored_output", facts)


def test_a_worker_keeps_its_routes(service):
    """Every release was asked under the same policy, so one worker answers for them all."""
    facts = list(surface.service_output(service, FORMAT_1.folder / "policy.yaml"))
    for release in RECORDED:
        assert_kept(release, "service_output", facts)


@pytest.mark.parametrize("file", HASHES, ids=lambda file: str(file.relative_to(HERE)))
def test_a_released_policy_keeps_its_content_hash(file):
    described = surface.printed("policy", "check", file)
    assert re.search(r"SHA-256 (\w+)", described)[1] == HASHES[file]


@pytest.mark.parametrize("name", PRESETS)
def test_a_released_preset_keeps_its_name(name):
    assert "pools:" in surface.printed("policy", "new", name)
