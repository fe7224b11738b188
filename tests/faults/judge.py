"""Judges a run of `Traffic` from the input and output topics alone."""

import json
from collections import Counter, defaultdict
from dataclasses import dataclass, field

from tests.faults.traffic import BEDS, REGION, SITES


@dataclass
class Verdict:
    wrongs: list = field(default_factory=list)
    """What no later event can put right."""
    owed: list = field(default_factory=list)
    """What has not happened yet."""
    counts: Counter = field(default_factory=Counter)


def judge(service):
    verdict, inputs, outputs = Verdict(), defaultdict(dict), defaultdict(dict)
    # Outputs first, so that each one's cause is among the inputs.
    for topic in ("assignments", "rounds", "flags"):
        for record in service.records(topic):
            data = json.loads(record.value)["data"]
            verdict.counts["published"] += 1
            if outputs[data["pool"]].setdefault(data["sequence"], record.value) != record.value:
                verdict.wrongs.append(f"{data['pool']}: two events are number {data['sequence']}")
    letters = {dict(record.headers).get("bad") for record in service.records("dead-letters")}
    if None in letters:
        verdict.wrongs.append("a good record is a dead letter")
    for record in (*service.deleted, *service.records("events")):
        if bad := dict(record.headers).get("bad"):
            verdict.counts["bad"] += 1
            verdict.owed += ["a bad record is no dead letter"] * (bad not in letters)
            continue
        sent = json.loads(record.value)
        inputs[sent["data"]["pool"]][sent["id"]] = sent
        verdict.counts["sent"] += 1

    for pool, sent in inputs.items():
        events = [json.loads(value) for _, value in sorted(outputs[pool].items())]
        verdict.counts.update(distinct_sent=len(sent), distinct_published=len(events))
        verdict.counts["transfers"] += sum(
            one["data"].get("site") != one["data"].get("from_site") for one in _of(events, "made")
        )
        verdict.counts["moved"] += len(_of(events, "moved"))
        if sorted(outputs[pool]) != list(range(1, len(events) + 1)):
            verdict.owed.append(f"{pool}: the sequence has gaps")
            continue
        for owed, finding in _judge_pool(pool, list(sent.values()), events):
            (verdict.owed if owed else verdict.wrongs).append(f"{pool}: {finding}")
    return verdict


def _of(events, kind):
    return [event for event in events if event["type"].endswith(kind)]


def _patients(events, kind):
    return {event["subject"] for event in _of(events, kind)}


def _judge_sites(events, opened):
    placed = {}
    for event in events:
        data = event["data"]
        if event["type"].endswith("made"):
            home, site = event["subject"].rpartition("-")[2], data["site"]
            placed[event["id"]] = site
            if data["from_site"] != home or site not in (home, *SITES[home][1:]):
                yield f"{event['subject']} was sent from {data['from_site']} to {site}"
            if Counter(placed.values())[site] > SITES[site][0] and event["time"][:23] < opened[:23]:
                yield f"{site} gave more beds than it has"
        elif (
            event["type"].endswith("released")
            and placed.pop(data["assignment"], None) != data["site"]
        ):
            yield f"{data['assignment']} was released at another site than it was made at"


def _judge_pool(pool, sent, events):
    """Yields whether each finding is merely owed, and the finding."""
    departed = _patients(sent, "departed")
    present = _patients(sent, "arrived") - departed
    supply = sum(event["data"]["units"] for event in _of(sent, "supply.added"))
    opened = min((event["time"] for event in _of(sent, "capacity.set")), default="never")
    held, served = {}, set()
    for event in events:
        patient, data = event.get("subject"), event["data"]
        if event["type"].endswith("made"):
            if patient in served:
                yield False, f"{patient} was given a second unit"
            served.add(patient)
            held[patient] = event["id"], data["category"]
        elif event["type"].endswith("moved"):
            moved = data["assignment"], data["previous_category"]
            if held.get(patient) != moved or data["category"] == data["previous_category"]:
                yield False, f"{patient} was moved from {moved}, and held {held.get(patient)}"
            held[patient] = data["assignment"], data["category"]
        elif event["type"].endswith("released"):
            unit = held.pop(patient, None)
            if unit != (data["assignment"], data["category"]) or patient not in departed:
                yield False, f"{patient} gave up {data['assignment']}, and held {unit}"
        if pool.startswith("beds") and len(held) > BEDS and event["time"][:23] < opened[:23]:
            yield False, f"{len(held)} beds were held at once"

    if pool == REGION:
        yield from ((False, finding) for finding in _judge_sites(events, opened))
    rounds = [event["data"] for event in _of(events, "round.completed")]
    if [one["round"] for one in rounds] != list(range(1, len(rounds) + 1)):
        yield False, "a round was skipped or held twice"
    if sum(one["assigned"] for one in rounds) != len(_of(events, "made")):
        yield True, "the rounds do not add up to the assignments"
    if any(event["data"].get("violation") for event in events) or _of(events, "conflict.flagged"):
        yield False, "a violation or a conflict was flagged"

    if pool.startswith("doses"):
        if len(held) != supply:
            yield len(held) < supply, f"{len(held)} doses were given of {supply}"
    elif held.keys() != present:
        yield True, f"{sorted(held.keys() ^ present)[:5]} wrongly have or lack a unit"
    if pool.startswith("promotions"):
        flags = Counter(e["subject"] for e in _of(events, "flagged"))
        if flags != Counter(present):
            yield max(flags.values(), default=0) <= 1, "not every promotion has exactly one flag"
