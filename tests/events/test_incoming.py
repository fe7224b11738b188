"""Bad input becomes a dead letter that names the cause, and unusual input is read."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from allocator.events.admission import admit
from allocator.events.incoming import Refusal
from allocator.events.times import ON_RECEIPT, to_text
from allocator.feeds.decoded import MAX_BYTES
from allocator.feeds.messages import Decoder
from allocator.feeds.splitting import read_messages
from allocator.policy.model import Policy
from allocator.pool.history.records import Entry
from allocator.pool.machine import Pool

ATTRIBUTES = {"sofa": {"type": "integer"}, "worker": {"type": "boolean", "default": False}}
CATEGORIES = [{"name": "open", "units": 1}]
POLICY = Policy.model_validate(
    {
        "version": 1,
        "pools": {
            "icu": {"resource": "reusable", "attributes": ATTRIBUTES, "categories": CATEGORIES},
            "doses": {"resource": "consumable", "categories": CATEGORIES},
        },
    }
)
ARRIVAL = {
    "specversion": "1.0",
    "id": "42",
    "source": "urn:ward:3",
    "type": "allocator.patient.arrived",
    "time": "2026-03-01T10:15:00Z",
    "subject": "p-17",
    "data": {"pool": "icu", "attributes": {"sofa": 7}},
}


def structured(**changes):
    event = {name: value for name, value in (ARRIVAL | changes).items() if value is not ...}
    return json.dumps(event).encode(), []


def binary(**changes):
    event = {name: value for name, value in (ARRIVAL | changes).items() if value is not ...}
    value = json.dumps(event.pop("data")).encode()
    headers = [(f"ce_{name}", str(text).encode()) for name, text in event.items()]
    return value, [("content-type", b"application/json"), *headers]


@pytest.fixture(params=[structured, binary])
def message(request):
    return request.param


def read(value, headers=()):
    """The event as it would be stored. Raises Refusal."""
    decoded = Decoder(POLICY).decode(value, headers)
    assert len(decoded.events) + len(decoded.refusals) == 1
    if decoded.refusals:
        raise decoded.refusals[0]
    return admit(decoded.events[0], POLICY)[0]


def refusal(value, headers=()):
    with pytest.raises(Refusal) as caught:
        read(value, headers)
    return caught.value.reason, str(caught.value)


def stored_values(event):
    """The patient's values after the event has been through the log."""
    pool = Pool.create("icu", "seed", POLICY.pools["icu"], 1, 0)
    raw = Entry(2**55, 1, [event]).encode()
    pool.apply(Entry.decode("icu", raw), raw)
    return pool.ledger.patients[event.patient].values


def with_attributes(**attributes):
    return {"pool": "icu", "attributes": attributes}


def test_an_event_keeps_all_its_parts(message):
    assert read(*message()).as_cloudevent() == ARRIVAL


def test_a_repeat_is_known_however_it_is_encoded():
    first = read(*structured(data=with_attributes(sofa=7, worker=True)))
    again = read(
        *binary(time="2026-03-01T11:15:00+01:00", data=with_attributes(worker=True, sofa=7))
    )
    assert first.fingerprint() == again.fingerprint()


@pytest.mark.parametrize(
    "change",
    [
        {"id": "43"},
        {"source": "urn:ward:4"},
        {"subject": "p-18"},
        {"time": "2026-03-01T10:15:01Z"},
        {"type": "allocator.patient.priority_updated"},
        {"data": with_attributes(sofa=8)},
    ],
)
def test_an_event_that_differs_in_any_part_is_no_repeat(change):
    assert read(*structured(**change)).fingerprint() != read(*structured()).fingerprint()


@pytest.mark.parametrize(
    ("change", "reason", "cause"),
    [
        ({"type": "allocator.patient.born"}, "unknown_type", "patient.born"),
        ({"type": ...}, "invalid_event", "type"),
        ({"id": ...}, "invalid_event", "id"),
        ({"source": ""}, "invalid_event", "source"),
        ({"subject": ...}, "invalid_event", "subject"),
        ({"specversion": "0.3"}, "invalid_event", "specversion"),
        ({"time": "2026-03-01T10:15:00"}, "invalid_event", "time"),
        ({"time": "2026-02-30T10:15:00Z"}, "invalid_event", "time"),
        ({"time": 1772360100}, "invalid_event", "RFC 3339"),
        ({"data": {"pool": "ward"}}, "unknown_pool", "ward"),
        ({"data": {}}, "invalid_event", "data.pool"),
        ({"data": None}, "invalid_event", "data"),
        ({"data": with_attributes(sofa=float("nan"))}, "invalid_json", "NaN"),
        ({"data": with_attributes(sofa=float("-inf"))}, "invalid_json", "Infinity"),
        ({"data": with_attributes(note="x" * MAX_BYTES)}, "too_large", "1 MB"),
    ],
)
def test_a_bad_event_is_refused_with_its_cause(message, change, reason, cause):
    found, words = refusal(*message(**change))
    assert found == reason
    assert cause in words


@pytest.mark.parametrize("value", [None, b""])
def test_a_null_value_is_refused(message, value):
    assert refusal(value, message()[1])[0] == "empty"


@pytest.mark.parametrize("end", [b"", b"}}", b"\xff}"])
def test_broken_json_is_refused(message, end):
    value, headers = message()
    assert refusal(value[:-1] + end, headers)[0] == "invalid_json"


def nested(depth):
    return json.loads("[" * depth + "]" * depth)


def test_nesting_is_allowed_to_32_levels_and_no_more():
    assert read(*structured(extension=nested(31))).patient == "p-17"
    assert refusal(*structured(extension=nested(32))) == ("too_deep", "nested over 32 deep")


@pytest.mark.parametrize("depth", [33, 100_000])
def test_deep_data_is_refused(message, depth):
    value, headers = message(data=with_attributes(sofa="deep"))
    assert refusal(value.replace(b'"deep"', b"[" * depth + b"]" * depth), headers)[0] == "too_deep"


@pytest.mark.parametrize(
    ("kind", "pool", "units", "reason"),
    [
        ("capacity.set", "icu", -1, "invalid_event"),
        ("capacity.set", "icu", 1.5, "invalid_event"),
        ("capacity.set", "icu", True, "invalid_event"),
        ("supply.added", "doses", 10**30, "invalid_event"),
        ("capacity.set", "doses", 1, "wrong_resource"),
        ("supply.added", "icu", 1, "wrong_resource"),
    ],
)
def test_a_stock_event_that_cannot_be_meant_is_refused(message, kind, pool, units, reason):
    sent = message(type=f"allocator.{kind}", data={"pool": pool, "units": units})
    assert refusal(*sent)[0] == reason


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_byte_order_mark_or_a_wide_encoding_is_ordinary(message, encoding):
    value, headers = message()
    assert read(value.decode().encode(encoding), headers) == read(value, headers)


def test_numbers_and_booleans_may_be_strings(message):
    event = read(*message(data=with_attributes(sofa="7", worker="true")))
    assert stored_values(event) == {"sofa": 7, "worker": True}
    delivery = message(type="allocator.supply.added", data={"pool": "doses", "units": "-3"})
    assert read(*delivery).data == {"units": -3}


def test_ids_may_be_numbers():
    assert read(*structured(id=42, subject=17)) == read(*structured(subject="17"))


@pytest.mark.parametrize(
    ("sent", "utc"),
    [
        ("2026-03-01T15:45:00+05:30", "2026-03-01T10:15:00Z"),
        ("2026-03-01T09:45:00-00:30", "2026-03-01T10:15:00Z"),
        ("2026-03-01T10:15:00-00:00", "2026-03-01T10:15:00Z"),
        ("2026-03-02T10:14:00+23:59", "2026-03-01T10:15:00Z"),
        ("2026-03-01t10:15:00z", "2026-03-01T10:15:00Z"),
        ("2026-03-01 10:15:00.123456789Z", "2026-03-01T10:15:00.123456Z"),
        ("2016-12-31T23:59:60Z", "2016-12-31T23:59:59.999999Z"),
        ("0001-01-01T00:00:00+01:00", "0001-01-01T00:00:00Z"),
    ],
)
def test_any_rfc_3339_time_is_read(message, sent, utc):
    assert to_text(read(*message(time=sent)).time) == utc


def test_a_missing_time_stands_for_the_time_of_receipt(message):
    assert read(*message(time=...)).time == ON_RECEIPT


@pytest.mark.parametrize("bad", [b'"high"', b"[7]", b'{"a": 7}', b"1e999", b"9" * 400, b'"NaN"'])
def test_a_bad_attribute_is_no_reason_for_a_dead_letter(message, bad):
    value, headers = message(data=with_attributes(sofa="bad", worker=True))
    stored = stored_values(read(value.replace(b'"bad"', bad), headers))
    # None marks the value as refused, which is not the same as missing.
    assert stored == {"worker": True, "sofa": None}


def test_undeclared_attributes_are_counted_and_dropped():
    sent = Decoder(POLICY).decode(*structured(data=with_attributes(sofa=7, name="X", ward=3)))
    event, dropped = admit(sent.events[0], POLICY)
    assert (event.data, dropped) == ({"attributes": {"sofa": 7}}, 2)


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=4,
)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(
    st.sampled_from([structured, binary]),
    st.dictionaries(st.sampled_from(list(ARRIVAL)), JSON, max_size=2),
    st.integers(0, 250),
    st.binary(max_size=2),
)
def test_a_mangled_message_gives_an_event_or_a_refusal(message, changes, place, noise):
    value, headers = message(**changes)
    decoded = Decoder(POLICY).decode(value[:place] + noise + value[place:], headers)
    assert len(decoded.events) + len(decoded.refusals) == 1


@pytest.mark.parametrize(
    "layout", ["{0}\n{1}\n", "\ufeff{0}\r\n\r\n{1}", "{0}\r{1}", "[\n{0},\n{1}\n]"]
)
def test_a_file_holds_json_lines_or_an_array(tmp_path, layout):
    file = tmp_path / "events.jsonl"
    file.write_bytes(layout.format(*(structured(id=n)[0].decode() for n in "12")).encode())
    assert [read(found.value).id for found in read_messages(file)] == ["1", "2"]
