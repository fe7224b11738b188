"""Whom each kind of pool is meant for, read off a life.

A question has no answer, and is not judged, where two careful people could give different ones.
"""

from collections.abc import Callable
from typing import NamedTuple

from tests.hospital.clock import HOUR, MINUTE, moment
from tests.hospital.lives import ICU, Life


class Feed(NamedTuple):
    keys: dict
    """What the policy's `feed` section says, beside the attributes."""
    needs: Callable[[Life], bool]
    is_unclear: Callable[[Life, int], bool] = lambda life, now: False
    has_bed: Callable[[Life], bool] = lambda life: False
    """Whether a census would list the patient as having a unit."""


def may_yet_be_admitted(life, now):
    """Says whether the patient left the emergency department within the hour, for no known bed."""
    left = life.left_emergency
    return not life.visit and not life.dead and left is not None and now <= left + HOUR + MINUTE


def wants_or_has_ordered_bed(life):
    return life.wants_bed or (life.has_bed and life.bed_was_ordered)


def _unclear_with_orders_and_places(life, now):
    # A pool with no units has not given them the bed. The manual says that the end of the order
    # ends their wait, yet they lie in the unit. The judge of real beds settles this case.
    lies_there_with_no_order = life.has_bed and life.bed_was_ordered and not life.order
    return lies_there_with_no_order or may_yet_be_admitted(life, now)


def _unclear_with_orders_alone(life, now):
    # This pool is not told which place is the unit, so it cannot see that an order was forgotten.
    return (life.forgotten_order and not life.order) or may_yet_be_admitted(life, now)


def _is_here_and_has_not_left_icu(life):
    return bool(life.visit) and life.left_icu is None


def _unclear_with_places_alone(life, now):
    if _is_here_and_has_not_left_icu(life):
        return False
    # Such a pool takes every registration for a need, though nobody would want it to.
    at_a_clinic = bool(life.echo or life.dialysis)
    left_before_the_feed = life.left_icu is not None and life.left_icu < 0
    return at_a_clinic or left_before_the_feed or may_yet_be_admitted(life, now)


FEEDS = {
    "orders+leaving": Feed(
        {"orders": "ICUBED", "release_on_leaving": ICU, "keep_unit_at": "THEATRE"},
        wants_or_has_ordered_bed,
        _unclear_with_orders_and_places,
        has_bed=lambda life: life.has_bed,
    ),
    "orders": Feed({"orders": "ICUBED"}, lambda life: bool(life.order), _unclear_with_orders_alone),
    "only-icu": Feed(
        {"only": {"location": ICU}, "keep_unit_at": "THEATRE"},
        lambda life: life.has_bed,
        has_bed=lambda life: life.has_bed,
    ),
    "only-inpatients": Feed(
        {"only": {"patient_class": "inpatient"}},
        lambda life: bool(life.visit) and life.visit.kind == "inpatient",
    ),
    "leaving": Feed(
        {"release_on_leaving": ICU},
        _is_here_and_has_not_left_icu,
        _unclear_with_places_alone,
        has_bed=lambda life: life.place == ICU,
    ),
}


def age(life, time):
    day, born = moment(time).date(), life.born
    return day.year - born.year - ((day.month, day.day) < (born.month, born.day))
