"""Verifying a history, in memory and as an exported file."""

import json
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.stateful import rule
from typer.testing import CliRunner

from allocator.audit.archive import unwatched
from allocator.audit.export import read_export, write_export
from allocator.audit.patient_history import Question, investigate
from allocator.audit.sentences import narrate
from allocator.audit.verification import verify
from allocator.cli.app import app
from allocator.cli.inputs.exports import open_export, save_export
from allocator.files import BadInput
from allocator.pool.history import records, snapshot
from allocator.pool.history.replay import BrokenHistory
from allocator.pool.machine import WrongSeed
from allocator.pool.rounds.problem import Award, Uncertified
from allocator.reserve import RULES
from tests.audit.archived_ward import ArchivedWard
from tests.pool.test_machine import Hospital
from tests.pool.ward import SEED, Ward, repeatable, with_reserve

SECTIONS = {"units": 2, "categories": with_reserve(50), "offer_expires_after": "1m"}


def busy_ward(erased=False):
    """Three rounds, a flag, an expiry, a new policy and a snapshot."""
    ward = ArchivedWard(**SECTIONS)
    for sofa, name in enumerate(["a", "b", "c", "d", "Zoë\u2028"], 1):
        ward.arrive(name, sofa=sofa, worker=name == "a")
    ward.round()
    ward.depart("c")
    ward.erase() if erased else ward.save()
    ward.send("assignment.accepted", "a")
    ward.update("Zoë\u2028", sofa=0)
    ward.round(after=100)
    ward.save()
    ward.adopt(**SECTIONS | {"units": 4})
    ward.round()
    ward.depart("a")
    return ward


def exported(ward):
    return list(write_export(ward.archive()))


def verify_lines(lines):
    return verify(read_export(lambda: lines, "file"), SEED)


def test_an_honest_history_verifies_and_is_counted():
    ward = busy_ward()
    report = verify(ward.archive(), SEED, {n: {d} for n, d in ward.digests().items() if n > 1})
    assert (report.rounds, report.assignments, report.flags, report.snapshots) == (3, 4, 1, 2)
    assert (report.events, report.published_rounds, report.from_snapshot) == (9, 2, False)
    assert report.digest == ward.pool.digest
    assert "precedence" in report.axioms


def test_a_history_that_begins_at_a_snapshot_verifies_to_the_same_digest():
    ward = busy_ward(erased=True)
    report = verify(ward.archive(), SEED)
    assert (report.from_snapshot, report.after_round, report.rounds) == (True, 1, 2)
    assert report.digest == ward.pool.digest
    with pytest.raises(BrokenHistory, match="round 1: the published digest is f00"):
        verify(ward.archive(), SEED, {1: {"f00"}})


class AuditedHospital(Hospital):
    """Whatever happened, its history verifies, and explains each assignment as it was published."""

    @rule()
    def save(self):
        for ward in self.wards:
            ward.pool.run_checks(ward.at)
            ward.take(records.Snapshot, sha256=snapshot.checksum(snapshot.dump(ward.pool)))

    def teardown(self):
        if not hasattr(self, "ward"):
            return
        audited = ArchivedWard()
        vars(audited).update(vars(self.ward))
        archive = audited.archive()
        assert verify(archive, SEED).digest == audited.pool.digest
        for made in audited.published("assignment.made"):
            found = investigate(archive, SEED, Question(made["patient"], made["round"]))
            assert made["id"] in [event.id for event in found.history]
            assert made["round"] is None or found.decision.served_through == made["category"]
        for name in audited.pool.ledger.patients:
            found = investigate(archive, SEED, Question(name, what_if=["sofa=0"]))
            assert bool(found.now.units) == (name in audited.holders())
            assert name in str(narrate(found)[0].lines[0].text)


TestAuditedHospital = AuditedHospital.TestCase
TestAuditedHospital.settings = settings(repeatable, max_examples=40, stateful_step_count=30)


def test_recovered_rounds_are_reported_as_not_recomputed():
    lost, ward = Ward(), ArchivedWard(units=2)
    lost.arrive("a", sofa=1)
    lost.round()
    made = [json.loads(lost.outputs[0])]
    ward.take(records.Recover, sequence=2, round=1, digest=lost.pool.digest, events=made)
    ward.arrive("a", sofa=1)
    ward.arrive("b", sofa=2)
    assert ward.round() == {"b": "open"}
    report = verify(ward.archive(), SEED, {1: {lost.pool.digest}})
    assert (report.round, report.rounds, report.recovered_rounds) == (2, 1, 1)


@pytest.mark.parametrize("erased", [False, True])
def test_a_wrong_seed_is_named_as_such(erased):
    with pytest.raises(WrongSeed):
        verify(busy_ward(erased).archive(), "another")


def test_an_altered_event_is_named():
    ward = busy_ward()
    ward.entries[5] = ward.entries[5].replace(b'"c"', b'"d"')
    with pytest.raises(BrokenHistory, match="events of entry 6 changed"):
        verify(ward.archive(), SEED)


@settings(repeatable, max_examples=250)
@given(st.booleans(), st.data())
def test_changing_any_one_stored_byte_fails(erased, data):
    ward = busy_ward(erased)
    start = next(iter(ward.snapshots))
    stores = [(ward.entries, start.position), (ward.steps, start.steps)]
    stores += [(lines, 0) for lines in ward.snapshots.values() if lines]
    store, first = data.draw(st.sampled_from(stores))
    index = data.draw(st.integers(first, len(store) - 1))
    raw = bytearray(store[index] or b"\0")  # A snapshot has one empty block.
    raw[data.draw(st.integers(0, len(raw) - 1))] ^= data.draw(st.sampled_from([1, 2, 32, 128]))
    store[index] = bytes(raw)
    with pytest.raises((BrokenHistory, WrongSeed)):
        verify(ward.archive(), SEED)


@pytest.fixture
def two_waiting():
    ward = ArchivedWard()
    ward.arrive("first", sofa=1)
    ward.arrive("second", sofa=2)
    return ward


def test_a_round_that_served_the_wrong_patient_fails_though_its_hashes_are_right(two_waiting):
    ward = two_waiting
    wrong = {"awards": [Award("second", "open", False)]}
    ward.pool.take(ward.pool.plan(ward.at).model_copy(update=wrong))
    ward.collect()
    cause = "round 1: 'second' is stored as served through open, and by the rule is not served"
    with pytest.raises(BrokenHistory, match=cause):
        verify(ward.archive(), SEED)


def test_a_false_cutoff_fails(two_waiting):
    ward, step = two_waiting, two_waiting.pool.plan(two_waiting.at)
    false = (step.categories[0].model_copy(update={"cutoff": None}),)
    ward.pool.take(step.model_copy(update={"categories": false}))
    ward.collect()
    with pytest.raises(BrokenHistory, match="round 1: the stored counts or cutoffs"):
        verify(ward.archive(), SEED)


def test_a_suppressed_flag_fails(two_waiting):
    two_waiting.update("second", sofa=0)
    two_waiting.round(checked=False)
    assert verify(two_waiting.archive(), SEED).unchecked_rounds == 1
    two_waiting.take(records.Checked, flags=[])
    with pytest.raises(BrokenHistory, match="round 1: the flag of 'second'"):
        verify(two_waiting.archive(), SEED)


def test_a_snapshot_of_another_state_fails(two_waiting):
    two_waiting.pool.core.stock.total += 1
    two_waiting.save()
    with pytest.raises(BrokenHistory, match="is not the state that the history leads to"):
        verify(two_waiting.archive(), SEED)


def test_a_round_that_breaks_precedence_is_refused_and_fails_if_it_was_stored(monkeypatch):
    def backwards(system):
        # The earlier category takes the second patient, and the later one the first.
        return honest.function(system)[::-1]

    honest = RULES["scu"]
    monkeypatch.setitem(RULES, "scu", replace(honest, function=backwards))
    halves = [{"name": name, "share": "50%"} for name in ("early", "late")]
    ward = ArchivedWard(units=2, categories=halves)
    ward.arrive("first", sofa=1)
    ward.arrive("second", sofa=2)
    with pytest.raises(Uncertified, match="precedence"):
        ward.round()
    with monkeypatch.context() as lax:
        lax.setitem(RULES, "scu", replace(honest, function=backwards, promises=("capacity",)))
        assert ward.round() == {"first": "late", "second": "early"}
    with pytest.raises(BrokenHistory, match=r"round 1: the result breaks .*precedence"):
        verify(ward.archive(), SEED)


def test_a_history_rewritten_whole_is_caught_by_the_published_digests(two_waiting):
    two_waiting.round()
    forged = ArchivedWard()
    forged.arrive("first", sofa=3)
    forged.arrive("second", sofa=2)
    forged.round()
    assert verify(forged.archive(), SEED).rounds == 1
    with pytest.raises(BrokenHistory, match="round 1: the published digest"):
        verify(forged.archive(), SEED, {1: {two_waiting.pool.digest, forged.pool.digest}})
    with pytest.raises(BrokenHistory, match="round 1: the stored digest"):
        verify(replace(forged.archive(), digests=two_waiting.digests()), SEED)


@pytest.mark.parametrize("erased", [False, True])
def test_an_export_keeps_the_bytes_and_verifies_alike(erased):
    ward = busy_ward(erased)
    lines = exported(ward)
    assert all(line.isascii() for line in lines)
    assert verify_lines(lines) == verify(ward.archive(), SEED)
    rewritten = [json.dumps(json.loads(x), sort_keys=True, ensure_ascii=False) for x in lines]
    assert verify_lines(["", *rewritten, " "]) == verify_lines(lines)


@pytest.mark.parametrize("erased", [False, True])
def test_an_export_with_any_line_dropped_or_doubled_fails(erased):
    lines = exported(busy_ward(erased))
    for n in range(1, len(lines)):
        for altered in (lines[:n] + lines[n + 1 :], lines[: n + 1] + lines[n:], lines[:n]):
            with pytest.raises(BrokenHistory):
                verify_lines(altered)
    last = json.loads([line for line in lines if line.startswith('{"entry"')][-1])
    with pytest.raises(BrokenHistory, match="does not end where"):
        verify_lines([*lines, json.dumps(last | {"entry": last["entry"] + 1})])


@pytest.mark.parametrize(
    ("alter", "cause"),
    [
        (lambda lines: [], "file:1: not a history"),
        (lambda lines: lines[1:], "file:1: not a history"),
        (lambda lines: [lines[0].replace('"format": 3', '"format": 9')], "has format 9"),
        (lambda lines: [lines[0].replace('"trail"', '"tail"')], "file:1: end.trail"),
        (lambda lines: [*lines[:3], lines[3][:20]], "file:4: not a whole JSON object"),
        (lambda lines: [lines[0], '{"entry": 1, "record": 5}'], "file:2: not a numbered"),
    ],
)
def test_a_file_that_is_no_export_is_bad_input(alter, cause):
    with pytest.raises(BadInput, match=cause):
        verify_lines(alter(exported(busy_ward())))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_an_export_opens_after_windows_has_saved_it(tmp_path, encoding):
    ward, file = busy_ward(), tmp_path / "icu.jsonl"
    file.write_bytes("\r\n".join(exported(ward)).encode(encoding))
    assert verify(open_export(file), SEED).digest == ward.pool.digest


def test_an_export_that_cannot_be_finished_leaves_the_earlier_file(tmp_path):
    ward, file = busy_ward(), tmp_path / "icu.jsonl"
    save_export(ward.archive(), file, unwatched)
    whole = file.read_bytes()
    assert file.stat().st_mode & 0o077 == 0
    del ward.entries[2]
    with pytest.raises(BrokenHistory, match="1 of its entries and steps"):
        save_export(ward.archive(), file, unwatched)
    assert (list(tmp_path.iterdir()), file.read_bytes()) == ([file], whole)


def test_the_commands_work_on_an_export_of_format_1_with_no_servers():
    """The file is never regenerated: it stands for those that auditors hold."""
    file = str(Path(__file__).with_name("export-format-1.jsonl"))

    def run(*arguments, seed=SEED):
        return CliRunner().invoke(app, arguments, env={"ALLOCATOR_LOTTERY_SEED": seed})

    verified = run("verify", file, "--json")
    assert verified.exit_code == 0, verified.output
    assert json.loads(verified.stdout)["rounds"] == 2
    assert "d was served through open" in run("explain", file, "d").stdout
    wrong = run("verify", file, seed="another")
    assert (wrong.exit_code, wrong.stdout[:10]) == (1, "Wrong seed")
