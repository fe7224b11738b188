from random import Random

import pytest

from allocator.policy.ranking import Ranking
from allocator.pool.queue.keys import SortKeys
from tests.pool import crowds
from tests.pool.ward import SEED, policy


@pytest.mark.parametrize("seed", range(6))
def test_the_fronts_of_a_long_queue_are_those_of_a_plain_sort(seed):
    random = Random(seed)
    ranking = Ranking("icu", policy(**crowds.sections(random)), SEED)
    queue, standings = SortKeys(ranking), {}
    for number in range(3_000):
        name = f"p{number}"
        standings[name] = ranking.standing(name, crowds.values(random), number, 1)
        queue.put(name, standings[name])
    for name in random.sample(list(standings), 1_000):
        queue.discard(name)
        del standings[name]
    lanes = range(1, len(ranking.lanes))
    keys = [{p: ranking.key(standing, o) for p, standing in standings.items()} for o in lanes]
    ordered = [sorted(filter(key.get, key), key=key.get) for key in keys]
    for count in (0, 1, 2, 9, 40, 500, 5_000):
        found = [front.patients for front in queue.fronts(lanes, count)]
        assert found == [[], *(patients[:count] for patients in ordered)]
