from allocator.policy.fields import SECOND
from allocator.service.summons import Summons


def renewals(*waits):
    summons = Summons(due=0, cutoff=0)
    return [summons.renew(summons.cutoff + int(wait * SECOND)) for wait in waits]


def test_a_round_that_hardly_waited_goes_ahead():
    assert renewals(0.5) == [False]


def test_a_round_after_an_outage_waits_until_the_worker_has_caught_up():
    assert renewals(600, 60, 6, 0.6) == [True, True, True, False]


def test_steady_lag_does_not_starve_a_pool():
    assert renewals(30, 30) == [True, False]
