"""The paper's table of rules and properties: each tick as a property, each cross as an example.

The ticks for axioms are the rules' promises, which `test_rules.py` holds them to.
"""

from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from allocator.reserve import AXIOMS, RULES, Category, InvalidSystem, ReserveSystem, check, solve
from allocator.reserve.bipartite import eligibility_graph
from allocator.reserve.rules.mma import adjust
from allocator.reserve.rules.rev import reject
from tests.reserve import oracle
from tests.reserve.cases import CASES, reserve, unreserved
from tests.reserve.strategies import briefly, hybrid_systems, scarce_system

contested = settings(briefly, max_examples=60)
seeds = st.randoms(use_true_random=True)

FUNDAMENTAL = {"eligibility", "non-wastefulness", "priorities"}
TICKS = {
    "da": FUNDAMENTAL,
    "rev": FUNDAMENTAL | {"maximum-cardinality"},
    "srev": FUNDAMENTAL | {"maximum-cardinality"},
    "mma": FUNDAMENTAL | {"maximum-cardinality"},
    "scu": set(AXIOMS),
}

IDLE_RESERVE = ReserveSystem([unreserved("open", 1, "a b"), reserve("reserve", 1, "a")])
LONE_PATIENT = ReserveSystem([unreserved("open", 1, "a"), reserve("reserve", 1, "a")])
FIRST_EXAMPLE = CASES["two reserves want the same patient"].system
# To fill c3, an augmenting path takes `a` out of c1 and puts `c` there, who ranks below `b`.
DETOUR = ReserveSystem([reserve("c1", 1, "a b c"), reserve("c2", 1, "b c"), reserve("c3", 1, "a")])
# Rejecting `x` leaves c2 with only `a`, so c1 has to take `b`.
SHUNTED = ReserveSystem([reserve("c1", 1, "a b"), reserve("c2", 1, "a x b")], ["b", "a", "x"])
SHUNTED_HYBRID = ReserveSystem(
    [*SHUNTED.categories, unreserved("last", 0, "b a x")], ["b", "a", "x"]
)


def served(system, rule):
    return set(solve(system, rule).assignments)


def broken(system, assignments):
    return {violation.axiom for violation in check(system, assignments)}


def with_baseline(system, baseline):
    """Return the system under another baseline, which SREV's open categories follow."""
    categories = [
        replace(c, priority=baseline) if c.name in ("first", "last") else c
        for c in system.categories
    ]
    return ReserveSystem(categories, baseline)


def with_priorities(system, change):
    """Return the system with each priority changed, but for those that follow the baseline."""
    categories = [
        c if c.name in ("first", "last") else replace(c, priority=change(list(c.priority)))
        for c in system.categories
    ]
    return ReserveSystem(categories, system.patients)


def largest_matchings_after_rejections(system):
    """Return every matching that REV's last step may choose."""
    graph = reject(*eligibility_graph(system), system.baseline)
    categories = [replace(c, priority=p) for c, p in zip(system.precedence, graph, strict=True)]
    candidates = oracle.matchings(ReserveSystem(categories))
    return [m for m in candidates if len(m) == max(map(len, candidates))]


@pytest.mark.parametrize("rule", TICKS)
@contested
@given(random=seeds)
def test_a_rule_meets_the_axioms_it_is_ticked_for(rule, random):
    system = scarce_system(random, hybrid=rule == "srev")
    assert TICKS[rule] <= set(RULES[rule].promises)
    assert check(system, solve(system, rule).assignments, RULES[rule].promises) == []


@pytest.mark.parametrize(
    ("rule", "axiom", "system"),
    [
        ("da", "maximum-cardinality", IDLE_RESERVE),
        ("da", "maximum-beneficiary", LONE_PATIENT),
        ("rev", "maximum-beneficiary", LONE_PATIENT),
        ("mma", "maximum-beneficiary", LONE_PATIENT),
        ("mma", "order-preservation", DETOUR),
        ("mma", "precedence", DETOUR),
        ("rev", "order-preservation", SHUNTED),
        ("rev", "precedence", SHUNTED),
        ("srev", "order-preservation", SHUNTED_HYBRID),
        ("srev", "precedence", SHUNTED_HYBRID),
    ],
)
def test_a_rule_breaks_an_axiom_it_is_crossed_for(rule, axiom, system):
    assert axiom in broken(system, solve(system, rule).assignments)
    assert axiom not in RULES[rule].promises


def test_da_breaks_the_order_only_if_patients_apply_in_another():
    categories = [reserve("early", 1, "a b"), reserve("late", 1, "a b")]
    system = ReserveSystem(categories)
    assert broken(system, solve(system, "da").assignments) == set()
    late_first = solve(ReserveSystem(categories[::-1]), "da").assignments
    assert broken(system, late_first) == {"order-preservation", "precedence"}


@briefly
@given(hybrid_systems())
def test_srev_meets_every_axiom_if_the_reserves_are_simultaneous(system):
    assert check(system, solve(system, "srev").assignments) == []


def test_srev_has_no_answer_beyond_the_hybrid_shape():
    with pytest.raises(InvalidSystem, match="'c2' to come first or last"):
        solve(CASES["an open category between two reserves"].system, "srev")


@pytest.mark.parametrize("rule", ["da", "mma", "scu"])
@contested
@given(random=seeds)
def test_a_rule_is_independent_of_the_baseline(rule, random):
    system = scarce_system(random)
    other = with_baseline(system, random.sample(system.baseline, len(system.baseline)))
    assert solve(other, rule).assignments == solve(system, rule).assignments


@pytest.mark.parametrize(
    ("rule", "extra"), [("rev", []), ("srev", [Category("last", 0, ["i1", "i2", "i3"])])]
)
def test_the_baseline_decides_who_is_served(rule, extra):
    system = ReserveSystem([*FIRST_EXAMPLE.categories, *extra])
    assert served(with_baseline(system, ["i1", "i2", "i3"]), rule) == {"i1", "i2"}
    assert served(with_baseline(system, ["i3", "i2", "i1"]), rule) == {"i2", "i3"}


@pytest.mark.parametrize("rule", TICKS)
@contested
@given(random=seeds)
def test_a_rule_gives_one_matching_however_the_patients_are_named(rule, random):
    system = scarce_system(random, hybrid=rule == "srev")
    name = dict(zip(range(6), random.sample("uvwxyz", 6), strict=True))
    renamed = ReserveSystem(
        [replace(c, priority=[name[p] for p in c.priority]) for c in system.categories],
        [name[patient] for patient in system.baseline],
    )
    expected = {name[p]: category for p, category in solve(system, rule).assignments.items()}
    assert solve(renamed, rule).assignments == expected


@contested
@given(random=seeds)
def test_every_choice_left_to_rev_serves_the_same_patients(random):
    system = scarce_system(random)
    choices = largest_matchings_after_rejections(system)
    assert {frozenset(matching) for matching in choices} == {frozenset(served(system, "rev"))}


def test_rev_and_so_the_middle_step_of_srev_leave_the_categories_open():
    system = ReserveSystem([reserve("c1", 1, "a b"), reserve("c2", 1, "a b")])
    choices = largest_matchings_after_rejections(system)
    assert choices == [{"a": "c1", "b": "c2"}, {"a": "c2", "b": "c1"}]


def test_the_matching_that_mma_starts_from_decides_who_is_served():
    graph, _ = eligibility_graph(FIRST_EXAMPLE)
    assert adjust(graph, {"i1": 0, "i3": 1}) == {"i2": 0, "i3": 1}
    assert adjust(graph, {"i1": 0, "i2": 1}) == {"i1": 0, "i2": 1}


@contested
@given(random=seeds)
def test_mma_meets_its_axioms_from_any_largest_matching(random):
    system = scarce_system(random)
    names = [category.name for category in system.precedence]
    candidates = oracle.matchings(system)
    most, _ = oracle.maxima(system, candidates)
    start = random.choice([matching for matching in candidates if len(matching) == most])
    pairs = adjust(eligibility_graph(system)[0], {p: names.index(c) for p, c in start.items()})
    assert check(system, {p: names[c] for p, c in pairs.items()}, RULES["mma"].promises) == []


@pytest.mark.parametrize("rule", ["da", "rev", "srev", "scu"])
@contested
@given(random=seeds)
def test_hiding_categories_never_wins_a_unit(rule, random):
    system = scarce_system(random, hybrid=rule == "srev")
    for patient in solve(system, rule).unassigned:

        def hide(priority, patient=patient):
            return [p for p in priority if p != patient] if random.random() < 0.5 else priority

        assert patient not in served(with_priorities(system, hide), rule)


@pytest.mark.parametrize("rule", ["da", "rev", "srev", "scu"])
@contested
@given(random=seeds)
def test_a_better_priority_never_costs_a_unit(rule, random):
    system = scarce_system(random, hybrid=rule == "srev")
    for patient in solve(system, rule).assignments:

        def improve(priority, patient=patient):
            if random.random() < 0.4:
                return priority
            position = priority.index(patient) if patient in priority else len(priority)
            others = [other for other in priority if other != patient]
            others.insert(random.randint(0, position), patient)
            return others

        assert patient in served(with_priorities(system, improve), rule)
