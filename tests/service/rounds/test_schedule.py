from allocator.policy.fields import SECOND
from allocator.service.clock import next_tick
from allocator.service.rounds.schedule import DueRound


def renewals(*waits):
    due_round = DueRound(due=0, cutoff=0)
    return [due_round.renew(due_round.cutoff + int(wait * SECOND)) for wait in waits]


def test_daily_rounds_are_spread_over_the_first_seconds_after_midnight():
    day = 86_400 * SECOND
    ticks = {f"p{n}": next_tick(f"p{n}", day, day // 2) for n in range(100)}
    assert len(set(ticks.values())) == 10
    for pool, tick in ticks.items():
        assert day <= tick < day + 5 * SECOND
        assert next_tick(pool, day, tick) == tick + day


def test_a_round_that_hardly_waited_goes_ahead():
    assert renewals(0.5) == [False]


def test_a_round_after_an_outage_waits_until_the_worker_has_caught_up():
    assert renewals(600, 60, 6, 0.6) == [True, True, True, False]


def test_steady_lag_does_not_starve_a_pool():
    assert renewals(30, 30) == [True, False]
