import re
from pathlib import Path

import pytest

from allocator.audit.policy_differences import differences
from allocator.files import BadInput
from allocator.policy.description import describe
from allocator.policy.loading import load_policy
from allocator.policy.model import Policy
from allocator.policy.ranking import Ranking

(EXAMPLE,) = re.findall(
    r"```yaml\n(.*?)```", (Path(__file__).parents[2] / "docs/sites.md").read_text(), re.DOTALL
)
HOSPITAL = "hospital: {type: text}"


def load(folder, *changes):
    text = EXAMPLE
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (folder / "policy.yaml").write_text(text)
    return load_policy(folder / "policy.yaml")


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        (
            "[south, east]",
            "[south, esat]",
            7,
            "'esat' is not one of the pool's sites; write 'east'",
        ),
        ("[south, east]", "[South]", 7, "write 'south'"),
        ("[south, east]", "[north]", 7, "own site always comes first"),
        ("[south, east]", "[east, east]", 7, "'east' is listed more than once"),
        ("clinic:", "North:", 10, "differ only in case"),
        ("{units: 0, ", "{", 10, "'units' is missing"),
        ("{units: 0,", "{units: -1,", 10, "greater than or equal to 0"),
        ("sends_to: [south", "send_to: [south", 7, "unknown key 'send_to'"),
        ("{age: {min: 16}}", "{years: 1}", 9, "'years' is not a declared attribute"),
        ("{min: 16}", "{min: 16, max: 3}", 9, "nobody could be treated at 'east'"),
        (
            "located_by: hospital",
            "located_by: age",
            11,
            "a site's name is text, and age is integer",
        ),
        ("located_by: hospital", "located_by: ward", 11, "'ward' is not a declared attribute"),
        ("    located_by: hospital\n", "", 6, "needs `located_by`"),
        ("{stable: true}", "{fit: true}", 12, "'fit' is not a declared attribute"),
        ("{stable: true}", "{hospital: west}", 12, "hospital can never be west"),
        ("reusable", "consumable", 13, "is for a reusable pool"),
        ("offer_expires_after: 30m", "units: 26", 5, "each site has its own units"),
        ("offer_expires_after: 30m", "rule: mma", 5, "sites need `rule: scu`"),
        ("share: 100%", "units: 26", 18, "give each category a share"),
        (HOSPITAL, "hospital: {type: text, values: [north, west]}", 15, "'west' is not one of"),
        (HOSPITAL, "hospital: {type: text, default: west}", 15, "'west' is not one of"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, old, new, line, cause):
    with pytest.raises(BadInput, match=rf"policy.yaml:{line}:.*{re.escape(cause)}"):
        load(tmp_path, (old, new))


def test_the_keys_for_sites_need_sites(tmp_path):
    sites = EXAMPLE[EXAMPLE.index("    sites:") : EXAMPLE.index("    located_by")]
    with pytest.raises(BadInput) as refused:
        load(tmp_path, (sites, "    units: 3\n"))
    assert str(refused.value).count("is for a pool with `sites`") == 3


def test_a_pool_has_at_most_a_thousand_sites(tmp_path):
    def more(count):
        return "    sites:\n", "    sites:\n" + "".join(
            f"      s{n}: {{units: 1}}\n" for n in range(count)
        )

    assert load(tmp_path, more(996)).pools["icu"].opening_stock == 1_022
    with pytest.raises(BadInput, match="at most 1,000 sites"):
        load(tmp_path, more(997))


def test_sites_may_be_numbers_and_be_looked_up(tmp_path):
    (tmp_path / "wards.csv").write_text("ward,site\n3W,101\n")
    lookup = "located_by: site\n    lookups: {site: {from: hospital, table: wards.csv}}"
    pool = load(tmp_path, ("north", "101"), ("located_by: hospital", lookup)).pools["icu"]
    standing = Ranking("icu", pool, "seed").standing("a", {"hospital": "3w", "age": 9}, 0, 1)
    assert (standing.reach, pool.locating) == (("101", ("101", "south")), ("hospital",))
    with pytest.raises(BadInput, match=r"policy.yaml:11:.*no row of site's table has one"):
        load(tmp_path, ("located_by: hospital", lookup))


def test_a_stored_policy_reads_back_the_same(tmp_path):
    policy = load(tmp_path)
    assert describe(Policy.model_validate_json(policy.model_dump_json())) == describe(policy)


def test_the_words_for_a_committee_have_every_key(tmp_path):
    words = describe(load(tmp_path))
    assert "The opening stock is 26." in words
    assert "north opens with 12. Its patients can also go to south, then east." in words
    assert "east opens with 6. Its patients stay there. It treats a patient only if age" in words
    assert "only if stable is true" in words and "is kept for 6h" in words
    assert "`transfer_within` keeps it" in describe(
        load(tmp_path, ("    transfer_within: 6h\n", ""))
    )


def test_a_difference_in_the_sites_is_said_once(tmp_path):
    old = load(tmp_path).pools["icu"]
    new = load(tmp_path, ("clinic:", "valley:"), ("[south, east]", "[east]")).pools["icu"]
    assert differences(old, new) == [
        "sites > north > sends_to changes from [south, east] to [east].",
        "sites > clinic is removed. It was {units: 0, sends_to: [north]}.",
        "sites > valley is added: {units: 0, sends_to: [north]}.",
    ]
