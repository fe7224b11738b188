"""What docs/events.md prints is what a pool does."""

import ast
import json
import re
from pathlib import Path

import pytest

from allocator.events.incoming import read_cloudevent
from allocator.events.outgoing import KINDS
from allocator.policy import lottery
from allocator.pool.history import records
from tests.pool.ward import SEED, Ward

PAGE = (Path(__file__).parents[2] / "docs" / "events.md").read_text(encoding="utf-8")
BLOCKS = dict(re.findall(r"```(\w+)\n(.*?)```", PAGE, re.DOTALL))
VECTORS = re.findall(r"^\| `(\w+\(.*\))` \| `(.*)` \|$", PAGE, re.MULTILINE)
FORMULAS = {}
exec(BLOCKS["python"], FORMULAS)


@pytest.mark.parametrize(("call", "result"), VECTORS)
def test_a_vector_holds_for_the_printed_formula_and_for_the_code(call, result):
    code = vars(lottery) | vars(records)
    assert eval(call, FORMULAS) == eval(call, code) == ast.literal_eval(result)


def test_every_formula_has_a_vector():
    printed = set(re.findall(r"def (\w+)", BLOCKS["python"]))
    assert {call.partition("(")[0] for call, _ in VECTORS} == printed != set()


def test_the_digests_of_a_pool_follow_from_its_stored_history():
    ward = Ward(units=2)
    for name in "ab":
        ward.arrive(name, sofa=1)
        ward.round()
    digest, trail = "0" * 64, FORMULAS["extend_trail"]("0" * 64, ward.steps[0])
    rounds = zip("ab", ward.entries, ward.steps[1:], ward.published("round.completed"), strict=True)
    for name, entry, step, published in rounds:
        trail = FORMULAS["extend_trail"](trail, entry)
        awards = [[name, "open", False]]
        digest = FORMULAS["round_digest"](digest, trail, "icu", published["round"], awards)
        assert published["digest"] == digest
        assert published["seed_commitment"] == FORMULAS["commitment"](SEED)
        trail = FORMULAS["extend_trail"](trail, step)


def test_the_example_event_is_valid():
    example = json.loads(BLOCKS["json"])
    assert read_cloudevent(example).as_cloudevent() == example


@pytest.mark.parametrize("data", KINDS)
def test_every_field_of_an_outgoing_event_is_listed(data):
    topic, kind = KINDS[data]
    (row,) = [line for line in PAGE.splitlines() if line.startswith(f"| `{topic}` | `{kind}` |")]
    assert [field for field in data.model_fields if f"`{field}`" not in row] == []
