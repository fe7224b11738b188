"""Explanations of cumulative rounds."""

from random import Random

from allocator.audit.explanation import explain
from tests.audit.test_explanation import ask, words
from tests.pool import crowds
from tests.pool.test_cumulative import next_dose, reserve_bed_left, reserve_dose_first


def second_rounds(count):
    """Pools with holders, free units and a queue."""
    random = Random(0)
    for _ in range(count):
        sections = crowds.sections(random, soft=random.random() < 0.3)
        ward = crowds.crowded(random, 8, **sections, rounds="cumulative")
        ward.round()
        for holder in ward.holders():
            if random.random() < 0.4:
                ward.depart(holder)
        for number in range(8):
            ward.arrive(f"q{number}", **crowds.values(random))
        if ward.pool.has_work(ward.at):
            yield random, ward


def test_every_explanation_agrees_with_its_round():
    detours = 0
    for _, ward in second_rounds(70):
        pool, step = ward.pool, ward.pool.plan(ward.at)
        awards = {award.patient: award for award in step.awards}
        cutoffs = {result.name: result.cutoff for result in step.categories}
        for name in pool.core.queue.ranked:
            explanation = explain(pool, step, name)
            decision = explanation.decision
            assert (f"{name} was served" in words(explanation)) == (name in awards)
            assert [r.verdict for r in decision.rulings].count("served") == (name in awards)
            assert decision.move_count == len(step.moves)
            for place, ruling in zip(decision.position.places, decision.rulings, strict=True):
                assert ruling.cutoff == cutoffs.get(ruling.category, ruling.cutoff)
                if name not in awards and place.eligible:
                    assert ruling.verdict in ("no_units", "below_cutoff")
                    assert place.rank > ruling.cutoff.rank
                for one in ruling.detours:
                    assert one.fewer_served or one.fewer_preferential
                    detours += 1
    assert detours > 10


def test_a_what_if_is_the_round_that_the_update_would_have_led_to():
    for random, ward in second_rounds(40):
        pool, step, values = ward.pool, ward.pool.plan(ward.at), crowds.values(random)
        typed = [f"{key}={value}" for key, value in values.items()]
        supposed = explain(pool, step, "q0", typed).what_if
        ward.update("q0", time=ward.now, **values)
        other = pool.plan(ward.at)
        real = explain(pool, other, "q0").decision
        for field in ("position", "served_through", "rulings", "moves"):
            assert getattr(supposed, field) == getattr(real, field)
        was, now = ({a.patient for a in one.awards} - {"q0"} for one in (step, other))
        assert (set(supposed.gained), set(supposed.lost)) == (now - was, was - now)


def test_the_sentences_tell_of_the_move_that_made_room():
    ward = reserve_bed_left()
    ward.arrive("next", sofa=10)
    ward.round()
    served, waiting, holder = (words(ask(ward, name)) for name in ("waits", "next", "stays"))
    assert "The unit of stays was counted against workers in place of open." in served
    assert "|open|Served. 1st of 2 (sofa 9). Its 1 unit reached down to the 1st" in served
    assert "|open|Below the cutoff, on sofa." in waiting
    assert "stays has a unit that counts against workers, given in round 1" in holder
    assert "From round 2 the unit of icu-1 counts against workers, and no longer open." in holder


def test_the_sentences_say_that_a_free_unit_went_to_a_holder():
    ward = reserve_dose_first()
    next_dose(ward)
    text = words(ask(ward, "other", 2, what_if=["sofa=0"]))
    assert "Its 1 unit went to holders, who stand higher or have to stay served." in text
    assert "The unit of w1 was counted against open in place of workers." in text
