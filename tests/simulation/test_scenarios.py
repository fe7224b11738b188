import pytest

from allocator.simulation.scenarios import parse_batches, scenarios
from tests.simulation.policies import load

POLICY = """
version: 1
pools:
  doses:
    resource: consumable
    attributes: {old: {type: boolean}, poor: {type: boolean}}
    categories:
      - {name: old, units: 1, preferential: true, eligible: {old: true}}
      - {name: open, units: 7}
      - {name: poor, units: 2, preferential: true, eligible: {poor: true}}
"""


def orders(policy):
    return {
        case.name: list(case.policy.weights) for case in scenarios({"file": policy}, orders=True)
    }


def test_a_mixed_order_is_compared_with_both_extremes(tmp_path):
    assert orders(load(tmp_path, POLICY)) == {
        "as written": ["old", "open", "poor"],
        "open first": ["open", "old", "poor"],
        "reserves first": ["old", "poor", "open"],
    }


@pytest.mark.parametrize(
    ("stages", "names"),
    [
        ((1, 2, 1), ["reserves first", "open first"]),
        ((2, 1, 3), ["open first", "reserves first"]),
        ((1, 2, 2), ["as written", "open first", "reserves first"]),
    ],
)
def test_stages_decide_what_the_written_order_is(tmp_path, stages, names):
    changes = [
        (f"units: {u}", f"units: {u}, stage: {s}") for u, s in zip("172", stages, strict=True)
    ]
    assert list(orders(load(tmp_path, POLICY, *changes))) == names


def test_a_policy_with_no_reserve_has_one_order(tmp_path):
    assert orders(load(tmp_path, "weighted-lottery")) == {"file": ["open"]}


def test_batches_are_listed_or_repeated():
    assert parse_batches("50, 3x10,0") == (50, 10, 10, 10, 0)
