"""What the dashboard's queries make of given samples."""

import json

from tests.deployment.test_prometheus import panels
from tests.deployment.tools import run, tool


def test_the_dashboard_does_not_count_the_ineligible_as_waiting(programs, tmp_path):
    """The owner of `doses` is of a release that does not report the ineligible."""
    gauges = {
        'allocator_patients_waiting{pool="icu"}': 5,
        'allocator_patients_ineligible{pool="icu"}': 2,
        'allocator_patients_waiting{pool="doses"}': 10,
    }
    (total,), (waiting, _, ineligible) = panels()["Patients waiting"], panels()["Waiting"]
    expected = {
        total: {"{}": 13},
        waiting: {'{pool="icu"}': 3, '{pool="doses"}': 10},
        ineligible: {'{pool="icu"}': 2},
    }
    case = {
        "interval": "1m",
        "input_series": [{"series": name, "values": str(value)} for name, value in gauges.items()],
        "promql_expr_test": [
            {"expr": query, "exp_samples": [{"labels": k, "value": v} for k, v in samples.items()]}
            for query, samples in expected.items()
        ],
    }
    (tmp_path / "cases.yaml").write_text(json.dumps({"tests": [case]}))
    run(tool("promtool"), "test", "rules", tmp_path / "cases.yaml")
