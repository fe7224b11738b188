"""The alert rules, by promtool, and their runbook."""

import re
import shutil

from tests.deployment.tools import ROOT, alerts, run, tool, write_rules

CASES = ROOT / "monitoring/alerts.test.yaml"


def test_promtool_accepts_the_rules_and_passes_their_cases(programs, tmp_path):
    checked = run(tool("promtool"), "check", "rules", "--lint-fatal", write_rules(tmp_path))
    assert "SUCCESS" in checked
    assert "SUCCESS" in run(tool("promtool"), "test", "rules", shutil.copy(CASES, tmp_path))


def test_every_alert_has_a_case():
    assert set(re.findall(r"alertname\W+(\w+)", CASES.read_text())) == set(alerts())


def test_every_alert_links_to_an_entry_that_gives_its_severity():
    runbook = (ROOT / "docs/runbook.md").read_text()
    entries = dict(re.findall(r"^### (\w+)\n\n\*\*(\w+)\.\*\*", runbook, re.MULTILINE))
    assert entries == {name: rule["labels"]["severity"].title() for name, rule in alerts().items()}
    for name, rule in alerts().items():
        assert rule["annotations"]["runbook"] == f"docs/runbook.md#{name.lower()}"
