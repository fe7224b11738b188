import json

import pytest

from allocator.audit.verification import verify
from allocator.events.incoming import read_cloudevent
from allocator.policy.fields import SECOND
from tests.audit.archived_ward import ArchivedWard
from tests.pool.stories import SIBLINGS, STORIES, cloudevents, ending, expected
from tests.pool.ward import SEED


@pytest.mark.parametrize("batched", [True, False])
@pytest.mark.parametrize("name", STORIES | SIBLINGS)
def test_a_story_ends_rightly_and_verifies(name, batched):
    story = (STORIES | SIBLINGS)[name]
    ward = ArchivedWard(**story.get("pool", {}))
    start = ward.now
    for step in range(len(story["steps"])):
        events = list(map(read_cloudevent, cloudevents(story, step, "icu", start * SECOND)))
        for batch in [events] if batched else [[one] for one in events]:
            ward.deliver(*batch)
            if not batched:
                ward.save()
                ward.restart_from_snapshot()
        for after in 0, 1, 0:
            ward.round(after)
        ward.now += 1
    found = ending(map(json.loads, ward.outputs))
    assert found == expected(story, found)
    assert verify(ward.archive(), SEED).round == ward.pool.round
