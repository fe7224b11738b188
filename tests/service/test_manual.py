"""The manual lists every setting and every metric."""

import re
from pathlib import Path

from allocator.policy.loading import load_policy
from allocator.pool.ledger.conflicts import CONFLICTS
from allocator.service.metrics import Metrics, PoolGauges
from allocator.service.mllp.metrics import ListenerMetrics
from allocator.service.settings import Settings
from tests.service.policies import icu

DOCS = Path(__file__).parents[2] / "docs"


def first_column(page):
    rows = re.findall(r"^\| (`.*?) \|", (DOCS / page).read_text(), re.MULTILINE)
    return {name for row in rows for name in re.findall(r"`(\w+)", row)}


def test_every_setting_is_documented():
    documented = {name.lower() for name in first_column("settings.md") if name.isupper()}
    assert documented == set(Settings.model_fields)


def test_every_kind_of_conflict_is_in_the_runbook():
    assert set(CONFLICTS) <= first_column("runbook.md")


def test_every_metric_is_documented(tmp_path):
    (tmp_path / "policy.yaml").write_text(icu())
    gauges = PoolGauges(lambda: load_policy(tmp_path / "policy.yaml"), list)
    names = {
        family.name.removeprefix("allocator_") + "_total" * (family.type == "counter")
        for family in [
            *Metrics().registry.collect(),
            *gauges.collect(),
            *ListenerMetrics().registry.collect(),
        ]
    }
    assert {name for name in names if not name.startswith("process_")} == first_column("metrics.md")
