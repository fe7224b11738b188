"""The page that compares scenarios."""

from allocator.simulation.report import Study, render
from allocator.simulation.scenarios import scenarios
from tests.policy.example import pool_of


def test_the_report_describes_a_pool_that_has_a_title():
    study = Study(1, "seed", ["One patient."], [])
    page = render(study, scenarios({"ours": pool_of(title="Adult ICU")}))
    assert "<pre>The opening stock is 1. A unit returns when its holder leaves.\nFree" in page
