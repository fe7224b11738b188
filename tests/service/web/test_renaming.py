"""After a category is renamed, every reader calls a holder's unit by the new name."""

import json

from tests.servers.deployment import arrived
from tests.service.stored import Stored
from tests.service.web.desk import TOKEN
from tests.service.web.test_counts import page

POLICY = """
version: {}
pools:
  icu:
    resource: reusable
    round_every: 100ms
    attributes: {{age: {{type: integer}}}}
    priority: [{{highest: age}}]
    categories: [{{name: {}, units: 1, eligible: {{age: {{min: 65}}}}}}]
"""


def test_the_desk_and_explain_agree_and_no_cutoff_is_made_up(service, redis):
    service.variables["api_token"] = TOKEN
    service.send(arrived("holder", age=90), arrived("next", age=80), partition=0)
    service.start(POLICY.format(1, "elders")).ready()
    Stored(service, redis, "icu").reaches(round=1)
    service.start(POLICY.format(2, "seniors")).ready()
    Stored(service, redis, "icu").reaches(policy_version=2)

    (row,) = json.loads(service.command("list", "icu", "--status", "assigned", "--json").stdout)
    told = json.loads(service.command("explain", "icu", "holder", "--json").stdout)
    assert row["units"][0]["category"] == told["now"]["units"][0]["category"] == "seniors"
    # The round itself is told as it was held.
    assert told["decision"]["served_through"] == "elders"
    assert "seniors 1 of 1 1 No round under this name yet" in page(service, "/?pool=icu")
