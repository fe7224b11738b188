"""A column of numbers means the same in a roster and in a lookup table."""

import pytest

from allocator.policy.lookups import Lookup
from allocator.policy.tables import read_table
from allocator.roster.reading import read_roster
from tests.roster.samples import policy_of


@pytest.mark.parametrize("delimiter", ",;\t|")
@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["0,5", "1.250"], [0.5, 1250]),
        (["0.5", "1.250"], [0.5, 1.25]),
        (["0,5", "1,250"], [0.5, 1.25]),
        (["0.5", "1,250"], [0.5, 1250]),
        (["0,5", "1.25"], [0.5, 1.25]),
        (["29,199", "1,104,000"], [29_199, 1_104_000]),
        (["29.199", "1.104.000"], [29_199, 1_104_000]),
        (["1 250", "1\u2019250.5", "\uff11\uff12"], [1250, 1250.5, 12]),
        (["$5", "5 €", "(3)", "\N{MINUS SIGN}3", "1e3"], [5, 5, -3, -3, 1000]),
    ],
)
def test_both_readers_give_the_same_numbers(tmp_path, delimiter, cells, numbers):
    file, policy = tmp_path / "t.csv", policy_of(x={"type": "number"})
    lines = [f"id{delimiter}x", *(f'p{n}{delimiter}"{cell}"' for n, cell in enumerate(cells))]
    file.write_text("\n".join(lines), encoding="utf-8")
    lookup = Lookup.model_validate({"from": "id", "table": file.name})
    rows, remarks = read_table(file, "x", lookup, values=policy.attributes["x"])
    assert (list(rows.values()), remarks) == (numbers, [])
    assert read_roster(file, "pool", [policy]).values["x"] == numbers
