"""docs/policy.md has a guide that works and a reference that is complete."""

import re
from pathlib import Path

import pytest

from allocator.policy.attributes import Attribute
from allocator.policy.loading import load_policy
from allocator.policy.model import CategoryPolicy, Lottery, PoolPolicy

PAGE = (Path(__file__).parents[2] / "docs" / "policy.md").read_text(encoding="utf-8")


def test_the_steps_of_the_guide_add_up_to_a_policy(tmp_path):
    file = tmp_path / "policy.yaml"
    file.write_text("".join(re.findall(r"```yaml\n(.*?)```", PAGE, re.DOTALL)))
    assert load_policy(file).pools["icu"].weights == {"open": 7, "vulnerable": 2, "workers": 1}


@pytest.mark.parametrize("section", [PoolPolicy, CategoryPolicy, Attribute, Lottery])
def test_the_reference_has_a_row_for_every_key(section):
    first_cells = " ".join(re.findall(r"^\| ([^|]*) \|", PAGE, re.MULTILINE))
    assert [key for key in section.model_fields if f"`{key}`" not in first_cells] == []
