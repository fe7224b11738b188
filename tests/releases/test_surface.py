"""Whatever a program could use in release 0.1 is still there. Anything may be added.

If a test fails, put back what has gone. Never edit surface.json or the presets beside it.
"""

import json
import re
from pathlib import Path

import pytest

from tests.releases import surface
from tests.releases.test_dumps import FORMAT_1
from tests.servers.deployment import SEED

HERE = Path(__file__).parent
STORED = FORMAT_1.folder
RECORDED = json.loads((HERE / "surface.json").read_text())


def assert_kept(part, facts):
    now, then = set(facts), set(RECORDED[part])
    assert sorted(fact for fact in then - now if surface.NEEDS not in fact) == [], "these have gone"
    demands = (fact.partition(surface.NEEDS) for fact in now - then)
    assert [(old, what) for old, _, what in demands if what and old in then] == [], "new demands"


def test_every_command_takes_what_it_took():
    assert_kept("commands", surface.commands(only=RECORDED["commands"]))


@pytest.mark.parametrize(
    "part", ["settings", "metric_names", "events", "policy_keys", "python_names"]
)
def test_nothing_has_gone_and_nothing_more_is_demanded(part):
    assert_kept(part, getattr(surface, part)())


def test_json_output_keeps_its_fields(tmp_path):
    facts = surface.command_output(tmp_path, STORED / "policy.yaml", STORED / "icu.jsonl", SEED)
    assert_kept("command_output", facts)


def test_a_worker_keeps_its_routes(service):
    assert_kept("service_output", surface.service_output(service, STORED / "policy.yaml"))


@pytest.mark.parametrize("name", RECORDED["content_hashes"])
def test_a_released_policy_keeps_its_content_hash(name):
    described = surface.printed("policy", "check", HERE / name)
    assert re.search(r"SHA-256 (\w+)", described)[1] == RECORDED["content_hashes"][name]


@pytest.mark.parametrize("file", sorted((HERE / "presets").iterdir()), ids=lambda file: file.stem)
def test_a_released_preset_keeps_its_name(file):
    assert "pools:" in surface.printed("policy", "new", file.stem)
