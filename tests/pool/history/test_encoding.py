"""A class may gain a field, and what was stored before keeps its bytes."""

import json
from dataclasses import dataclass, field

import pytest

from allocator.events import outgoing
from allocator.policy.fields import added
from allocator.pool.history import snapshot
from allocator.pool.history.encoding import Encoding
from allocator.pool.history.records import FORMAT
from allocator.pool.history.replay import FORMATS
from tests.pool.ward import Ward


@dataclass
class Unit:
    id: str
    site: str = ""
    expires: int | None = None
    notes: list[str] = field(default_factory=list)


STORED = Encoding(Unit, "id expires")


def test_a_later_field_is_left_out_at_its_default_wherever_it_stands():
    assert STORED.to_array(Unit("a")) == ("a", None)
    assert STORED.to_object(Unit("a", expires=5)) == {"id": "a", "expires": 5}
    assert STORED.from_array(["a", 5]) == Unit("a", expires=5)


def test_a_later_field_that_is_set_is_stored_by_name_and_read_back():
    unit = Unit("a", "north", notes=["n"])
    assert STORED.to_array(unit) == ("a", None, {"site": "north", "notes": ["n"]})
    assert STORED.from_array(json.loads(json.dumps(STORED.to_array(unit)))) == unit
    assert Unit(**STORED.to_object(unit)) == unit


def test_a_later_field_needs_a_default():
    with pytest.raises(TypeError, match="'id'"):
        Encoding(Unit, "expires")


def test_an_outgoing_event_leaves_out_an_added_field_at_its_default(monkeypatch):
    class Later(outgoing.ConflictFlagged):
        kind: str | None = added()

    def encoded(data):
        return outgoing.Output("icu", 1, 0, "a", data).encode()

    monkeypatch.setitem(outgoing.KINDS, Later, outgoing.KINDS[outgoing.ConflictFlagged])
    assert encoded(Later(reason="r")) == encoded(outgoing.ConflictFlagged(reason="r"))
    assert json.loads(encoded(Later(reason="r", kind="k")))["data"]["kind"] == "k"


def test_a_new_pool_writes_the_latest_format_and_every_earlier_one_has_a_ledger():
    ward = Ward()
    header = json.loads(next(snapshot.dump(ward.pool)))
    assert header["format"] == json.loads(ward.steps[0])["format"] == FORMAT
    assert list(FORMATS) == list(range(1, FORMAT + 1))
