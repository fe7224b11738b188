"""`decode`, and the `feed` section as `policy check` reports it."""

import json
import re
from pathlib import Path

import pytest

from allocator.feeds.splitting import read_messages
from allocator.files import BadInput
from allocator.policy.description import describe
from allocator.policy.loading import load_policy
from allocator.policy.model import Policy
from tests.feeds import resources as fhir
from tests.feeds.hospital import adt, msh
from tests.servers.deployment import arrived, run_command

MANUAL = (Path(__file__).parents[2] / "docs" / "feeds.md").read_text()
BLOCKS = re.findall(r"```(\w+)\n(.*?)```", MANUAL, re.DOTALL)
POLICY, *ADDITIONS = [text for language, text in BLOCKS if language == "yaml"]
BARE = POLICY[: POLICY.index("    feed:")]


@pytest.fixture
def policy(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    file = Path("policy.yaml")
    file.write_text(POLICY)
    return file


def test_the_manual_shows_what_decode_prints(policy):
    Path("sample.hl7").write_text(dict(BLOCKS)["hl7"])
    command, shown = dict(BLOCKS)["console"].split("\n", 1)
    done = run_command(*command.split()[2:])
    assert (done.returncode, done.stdout + done.stderr) == (0, shown)
    assert len(list(map(json.loads, done.stdout.splitlines()))) == 2


def test_a_refused_message_is_placed_and_the_others_are_printed(policy):
    sent = "\n".join([adt(), msh("ADT^A01"), msh("MDM^T02"), msh("MDM^T02"), adt("A03")])
    done = run_command("decode", "--policy", policy, "-", stdin=sent)
    kinds = [json.loads(line)["type"] for line in done.stdout.splitlines()]
    assert kinds == ["allocator.patient.arrived", "allocator.patient.departed"]
    assert done.returncode == 2
    assert done.stderr.splitlines() == [
        "-:4: refused: no patient: the message has no PID segment",
        "-:5: ignored: MDM^T02 is not a type of message that is read (and in 1 more)",
        "Messages: 2 read, 2 ignored, 1 refused. Events: 2.",
    ]


def test_a_class_that_is_not_understood_is_named_and_counted(policy):
    policy.write_text(f"{BARE}    feed: {{only: {{patient_class: [inpatient]}}}}\n")
    sent = "\n".join(adt().replace("PV1||I|", f"PV1||{kind}|") for kind in ("ZZ", "I", "ZZ"))
    done = run_command("decode", "--policy", policy, "-", stdin=sent)
    named, summary = done.stderr.splitlines()
    assert "the class 'ZZ' (PV1-2) is not understood; add it to `classes` (and in 1 more)" in named
    assert summary == (
        "Messages: 3 read, 0 ignored, 0 refused. Events: 3. "
        "Messages with a patient class that is not understood: 2."
    )


def test_json_lines_may_mix_fhir_and_events(policy):
    lines = fhir.observation(), arrived("T-2", sofa=99, name="Test"), arrived("T-3", pool="ward")
    Path("mixed.jsonl").write_text("\n".join(map(json.dumps, lines)))
    done = run_command("decode", "--policy", policy, "mixed.jsonl")
    sent = [json.loads(line)["data"]["attributes"] for line in done.stdout.splitlines()]
    assert sent == [{"sofa": 7}, {"sofa": 99}]
    assert "mixed.jsonl:2: ignored: icu: sofa is above the maximum of 24" in done.stderr
    assert "mixed.jsonl:2: ignored: icu: 'name' is not declared" in done.stderr
    assert "mixed.jsonl:3: refused: unknown pool 'ward'" in done.stderr


def test_an_empty_file_is_bad_input(policy):
    done = run_command("decode", "--policy", policy, "-", stdin="\n")
    assert (done.returncode, done.stderr) == (2, "-: there is no message in it\n")


def test_a_file_may_hold_several_indented_documents(tmp_path):
    documents = [fhir.patient(), fhir.encounter()]
    (tmp_path / "both").write_text("".join(json.dumps(one, indent=2) for one in documents))
    assert [json.loads(found.value) for found in read_messages(tmp_path / "both")] == documents


@pytest.mark.parametrize(
    ("text", "cause"),
    [('{\n "id": "1"\n "status": "final"\n}', "bad:3: broken JSON"), ("<Bundle/>", "XML is not")],
)
def test_a_file_that_cannot_be_cut_into_messages_says_why(tmp_path, text, cause):
    (tmp_path / "bad").write_text(text)
    with pytest.raises(BadInput, match=cause):
        read_messages(tmp_path / "bad")


@pytest.mark.parametrize(
    ("feed", "cause"),
    [
        ("attributes: {apache: age}", "'apache' is not a declared attribute"),
        ("attributes: {age: sex}", "sex is text, and age is integer"),
        ("attributes: {age: birthday}", "should be 'age', 'sex'"),
        ("attributes: {age: {}}", "needs observation, hl7 or fhir"),
        ("attributes: {age: {hl7: PID-7, unit: a}}", "unit is for an observation"),
        ("attributes: {age: {hl7: PID.7}}", "is not a field such as"),
        ("attributes: {age: {hl7: PID-0}}", "is not a field such as"),
        ("attributes: {age: {fhir: birthDate}}", "does not start with Patient"),
        ("attributes: {age: {fhir: Patient.name.where(}}", "not valid FHIRPath"),
        ("attributes: {age: {fhir: Patient.name given}}", "not valid FHIRPath"),
        ("attributes: {age: {fhir: Patient.address.zip}}", "Address has no element 'zip'"),
        ("attributes: {age: {fhir: Encounter.subject.resolve()}}", "resolve() is not available"),
        ("attributes: {age: {fhir: Patient.birthDate < today()}}", "today() is not available"),
        ("timezone: Europe/Londres", "not a time zone"),
        ("timezone: Europe", "not a time zone"),
        ("facilities: []", "one or more"),
        ("attributes: {age: {diagnosis: U07}}", "a diagnosis is true or false"),
        ("attributes: {age: birth_date}", "a birth date is a date"),
        ("attributes: {age: {observation: A, unit: {a: 0}}}", "0"),
        ("only: {}", "needs patient_class or location"),
        ("only: {ward: ICU}", "unknown key 'ward'"),
    ],
)
def test_a_mistake_in_the_feed_is_given_with_its_line(policy, feed, cause):
    policy.write_text(f"{BARE}    feed:\n      {feed}\n")
    with pytest.raises(BadInput) as caught:
        load_policy(policy)
    assert str(caught.value).startswith("policy.yaml:11: pools.icu.feed.")
    assert cause in str(caught.value)


def test_a_feed_is_described_in_words_and_survives_storage(policy):
    policy.write_text(POLICY + "".join(ADDITIONS) + "      facilities: 50\n")
    loaded = load_policy(policy)
    assert Policy.model_validate_json(loaded.model_dump_json()) == loaded
    words = describe(loaded)
    assert "HL7 v2 and FHIR messages are read from 50:" in words
    assert "only while the patient class is inpatient and the ward is ICU or HDU." in words
    assert "sofa is observation 96790-1." in words
    assert "A patient arrives with an order for ICUBED." in words


def test_the_description_names_what_the_feed_leaves_out(policy):
    policy.write_text(f"{BARE}    feed: {{attributes: {{age: age}}}}\n")
    assert "sofa is required, and these messages do not supply it." in describe(load_policy(policy))
