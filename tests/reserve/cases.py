"""Small systems whose SCU matching can be worked out on paper."""

from typing import NamedTuple

from allocator.reserve import Category, ReserveSystem


class Case(NamedTuple):
    system: ReserveSystem
    scu: dict[str, str]


def reserve(name, units, priority, stage=None):
    """A preferential category, with its priority as words."""
    return Category(name, units, priority.split(), preferential=True, stage=stage)


def unreserved(name, units, priority, stage=None):
    """An open category, with its priority as words."""
    return Category(name, units, priority.split(), stage=stage)


def _case(*categories, **scu):
    return Case(ReserveSystem(categories), scu)


CASES = {
    "two reserves want the same patient": _case(
        reserve("c1", 1, "i2 i1"), reserve("c2", 1, "i2 i3"), i2="c1", i3="c2"
    ),
    # From i1 in c1 and i3 in c2, the answer is reached only through the unserved i2.
    "precedence needs an unserved patient to step in": _case(
        reserve("c1", 1, "i3 i1"), reserve("c2", 1, "i3 i2"), i2="c2", i3="c1"
    ),
    "an open category between two reserves": _case(
        reserve("c1", 1, "i2 i1 i3"),
        unreserved("c2", 1, "i2 i4 i6 i3 i5 i1"),
        reserve("c3", 1, "i5 i4 i6"),
        i2="c1",
        i4="c2",
        i5="c3",
    ),
    "filling in order would leave the reserve idle": _case(
        unreserved("open", 1, "a b"), reserve("reserve", 1, "a"), a="reserve", b="open"
    ),
    "a lone patient counts as a beneficiary": _case(
        unreserved("open", 1, "a"), reserve("reserve", 1, "a"), a="reserve"
    ),
    "open units first put the reserve over and above": _case(
        unreserved("open", 1, "a b c d"), reserve("reserve", 1, "a d"), a="open", d="reserve"
    ),
    "open units last make the reserve a minimum guarantee": _case(
        reserve("reserve", 1, "a d"), unreserved("open", 1, "a b c d"), a="reserve", b="open"
    ),
    "one unit serves one patient": _case(unreserved("only", 1, "b a"), b="only"),
    "the earlier of two reserves takes a lone patient": _case(
        reserve("c1", 1, "a"), reserve("c2", 1, "a"), a="c1"
    ),
    "categories without units or patients serve no one": _case(
        reserve("closed", 0, "a b"), reserve("empty", 2, ""), unreserved("open", 1, "b a"), b="open"
    ),
    "two reserves share a stage": _case(
        reserve("c1", 1, "b a", stage=0),
        reserve("c2", 1, "c a", stage=0),
        unreserved("c3", 2, "b c", stage=1),
        a="c2",
        b="c1",
        c="c3",
    ),
}
