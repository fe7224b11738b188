"""The many ways of writing one HL7 message all read the same."""

import pytest

from allocator.feeds.splitting import read_messages
from tests.feeds.hospital import (
    PATIENT,
    adt,
    decode,
    events,
    ignored,
    msh,
    obx,
    oru,
    pid,
    refusal,
    values,
)

ADMISSION = adt("A01", obx())
NOTE = {"attributes": {"note": {"hl7": "ZPI-1"}, "worker": {"hl7": "ZPI-2"}}}
LAYOUTS = {
    "LF": lambda text: text.replace("\r", "\n") + "\n",
    "CRLF": lambda text: text.replace("\r", "\r\n") + "\r\n",
    "CR, then LF": lambda text: text.replace("\r", "\n").replace("\n", "\r", 1),
    "LF, then CR": lambda text: text.replace("\r", "\n", 2),
    "blank lines": lambda text: "\n\n" + text.replace("\r", "\r\n\r\n"),
    "indented": lambda text: "  " + text.replace("\r", "\n  "),
    "mark": lambda text: "\ufeff" + text,
    "MLLP": lambda text: f"\x0b{text}\r\x1c\r",
    "batch": lambda text: f"FHS|^~\\&|PAS\rBHS|^~\\&|PAS\r{text}\rBTS|1\rFTS|1\r",
    "batch with LF": lambda text: f"BHS|^~\\&|PAS\n{text}\nBTS|1\n",
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_repeat_is_known_however_it_is_framed(layout, encoding):
    text = LAYOUTS[layout](ADMISSION)
    assert len(decode(ADMISSION).events) == 2
    assert decode(text.encode(encoding)) == decode(ADMISSION)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_file_is_cut_into_its_messages(tmp_path, layout):
    file = tmp_path / "feed.hl7"
    sent = [adt(control=str(number)) for number in range(3)]
    file.write_bytes("\r".join(map(LAYOUTS[layout], sent)).encode())
    assert [decode(found.value) for found in read_messages(file)] == list(map(decode, sent))


@pytest.mark.parametrize(
    "text", ["one\ntwo", "one\n\nICU", "see\nMSH", "see\nMSH: the header", "MSH", "a\nBTS guide"]
)
def test_an_lf_or_msh_inside_a_field_is_data(text):
    assert values(adt("A01", f"ZPI|{text}|Y"), **NOTE) == {"note": text, "worker": True}


def test_a_status_after_a_broken_line_still_counts():
    result = obx(status="W").replace("SOFA", "SOFA\rscore")
    assert values(oru(result).replace("\r", "\n")) == {"sofa": None}


@pytest.mark.parametrize("declared", ["^~\\&#", "^~\\\\&", "^~&", "^~\\&amp;", "^\u02dc\\&", ""])
def test_an_odd_msh_2_is_understood(declared):
    message = adt(person=pid("T-1^^^HOSP&1.2.3&ISO")).replace("^~\\&", declared)
    assert events(message) == events(adt())


def test_what_msh_2_leaves_out_is_no_delimiter():
    assert values(adt("A01", "ZPI|A&E\\F\\").replace("^~\\&", "^~"), **NOTE) == {"note": "A&E\\F\\"}


@pytest.mark.parametrize("delimiters", ["#$*!@", "\u00a6\u00ac~\\&"])
def test_a_message_may_choose_its_own_delimiters(delimiters):
    message = ADMISSION.translate(str.maketrans("|^~\\&", delimiters))
    assert events(message) == events(ADMISSION)


@pytest.mark.parametrize(
    ("sent", "meant"),
    [
        (r"a\F\b\S\c\T\d\R\e\E\f", "a|b^c&d~e\\f"),
        (r"\E\F\E\.", "\\F\\."),
        (r"C:\new folder", r"C:\new folder"),
        (r"a\b\F\c", r"a\b|c"),
        (r"\H\high\N\ up\.br\down", "high up\ndown"),
        (r"\XC3A9\ \XE9\ \X7C\.", "\u00e9 \u00e9 |."),
        ("\\X\u00e91\\", "\\X\u00e91\\"),
    ],
)
def test_escapes_are_undone_and_a_lone_backslash_is_kept(sent, meant):
    assert values(adt("A01", f"ZPI|{sent}|Y"), **NOTE) == {"note": meant, "worker": True}


CHARSETS = [
    ("", "utf-8", "Zo\u00eb"),
    ("", "cp1252", "Zo\u00eb"),
    ("ASCII", "utf-8", "Zo\u00eb"),
    ("8859/1", "latin-1", "Zo\u00eb"),
    ("8859/1", "utf-8-sig", "Zo\u00eb"),
    ("8859/2", "iso8859-2", "\u0141\u00f3d\u017a"),
    ("8859/5", "iso8859-5", "\u0416\u0434\u0438"),
    ("UNICODE UTF-8", "utf-8", "\u75c5\u68df"),
    ("UNICODE UTF-16", "utf-16-le", "\u75c5\u68df"),
    ("~ISO IR87", "iso2022_jp", "\u75c5\u68df\u65e5"),
    # The second byte of each of these two is that of the field separator.
    ("BIG-5", "big5", "\u9662"),
    ("GB 18030-2000", "gb18030", "\u5104"),
]


@pytest.mark.parametrize(("name", "codec", "text"), CHARSETS)
def test_msh_18_gives_the_character_set(tmp_path, name, codec, text):
    raw = adt("A01", f"ZPI|{text}|Y", charset=name, facility=text).encode(codec)
    assert values(raw, **NOTE) == {"note": text, "worker": True}
    (tmp_path / "feed").write_bytes(raw)
    assert decode(read_messages(tmp_path / "feed")[0].value, **NOTE) == decode(raw, **NOTE)


@pytest.mark.parametrize("charset", ["UNICODE UTF-8", "CNS 11643-1992"])
def test_unreadable_bytes_matter_only_where_they_are_used(charset):
    raw = adt("A01", "ZPI|ward", charset=charset).encode()
    assert events(raw.replace(b"ONE", b"\xff"))[0][1] == PATIENT
    assert values(raw.replace(b"ward", b"w\xff"), **NOTE) == {}
    assert refusal(raw.replace(b"T-1", b"T-\xff"))[0] == "invalid_id"


@pytest.mark.parametrize(
    ("sent", "utc"),
    [
        ("2026", "2026-01-01T00:00:00Z"),
        ("202607", "2026-06-30T23:00:00Z"),
        ("20260701", "2026-06-30T23:00:00Z"),
        ("2026070110", "2026-07-01T09:00:00Z"),
        ("20260701101530.25", "2026-07-01T09:15:30.250000Z"),
        ("202607011015-0030", "2026-07-01T10:45:00Z"),
        ("20260701+0530", "2026-06-30T18:30:00Z"),
        ("2026-0500", "2026-01-01T05:00:00Z"),
        ("202607012400+0000", "2026-07-02T00:00:00Z"),
        ("202610250130", "2026-10-25T00:30:00Z"),
        ("2026-01-02", "2026-01-02T00:00:00Z"),
        ("2026-07-01T10:15:00Z", "2026-07-01T10:15:00Z"),
        ("20260701101500^S", "2026-07-01T09:15:00Z"),
        ("", None),
        ("20261301", None),
        ("00010101", None),
        ("202607011015+9900", None),
    ],
)
def test_a_time_has_any_precision_and_the_feeds_zone_unless_it_has_its_own(sent, utc):
    assert events(adt(time=sent), timezone="Europe/London")[0][2] == utc


@pytest.mark.parametrize(
    "message", ["MSH|", "MSH|^~\\&|PAS", "MSH|PAS|NORTH", pid(), "\x0bhello\x1c\r", msh("")]
)
def test_a_message_with_no_readable_header_says_so(message):
    reason, cause = refusal(message)
    assert (reason, cause[:18]) == ("no_header", "no readable header")


@pytest.mark.parametrize("end", ["\r", "\n", "\r\n"])
@pytest.mark.parametrize("bad", [msh("ADT^A01"), "MSH|broken", "MSH"])
def test_one_bad_message_in_a_batch_does_not_cost_the_others(bad, end):
    batch = "\r".join(["BHS|^~\\&", adt(), bad, adt("A03"), "BTS|3"]).replace("\r", end)
    assert [event.kind for event in decode(batch).events] == ["patient.arrived", "patient.departed"]
    assert refusal(batch)[1].startswith("message 2 of 3: no ")


def test_a_message_that_lost_its_header_is_not_read_as_part_of_the_one_before():
    glued = adt() + adt("A01", obx(), person=pid("T-2"))
    assert [event.data["attributes"] for event in decode(glued).events] == [{"age": 55}]
    assert refusal(glued)[0] == "no_header"


def test_an_empty_batch_is_ignored():
    assert "no message" in ignored("FHS|^~\\&\rBHS|^~\\&\rBTS|0\rFTS|1")
