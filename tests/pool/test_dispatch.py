"""The machine applies each event by its type, and never guesses at one that it does not know."""

import json
from dataclasses import replace
from typing import get_args

import pytest

from allocator.events.incoming import PREFIX, Incoming
from allocator.pool.history import records
from allocator.pool.history.replay import BrokenHistory, Replay
from allocator.pool.machine import UnknownEvent
from allocator.pool.view import View
from tests.pool.ward import SEED, Ward, event

UNKNOWN = [
    ("pool.renamed", ""),
    ("patient.arrived", ""),
    ("patient.teleported", "a"),
    ("pool.resumed", "a"),
]


@pytest.mark.parametrize(("kind", "patient"), UNKNOWN)
def test_an_unknown_event_is_an_error_and_leaves_a_paused_pool_paused(kind, patient):
    ward = Ward()
    ward.send("pool.paused")
    paused = ward.pool.paused
    with pytest.raises(UnknownEvent, match=f"format 3 has no event '{kind}' about a"):
        ward.send(kind, patient)
    assert (ward.pool.paused, View(ward.pool).ids()) == (paused, [])
    assert paused is not None


def test_a_history_with_an_unknown_event_names_its_entry():
    ward = Ward()
    raw = records.Entry(ward.at, 1, [event("pool.renamed", "", 1)]).encode()
    trail = records.extend_trail(ward.pool.trail, raw)
    history = replace(ward.history(), entries=[raw], position=1, trail=trail)
    with pytest.raises(BrokenHistory, match=r"entry 1: format 3 has no event 'pool\.renamed'"):
        Replay(history, SEED).finish()


def test_a_history_with_an_unknown_step_names_it():
    ward = Ward()
    unknown = json.dumps({"step": "rename", "at": ward.at}).encode()
    with pytest.raises(BrokenHistory, match="step 2"):
        Replay(replace(ward.history(), steps=[*ward.steps, unknown]), SEED).finish()


@pytest.mark.parametrize("model", get_args(Incoming), ids=lambda model: model.__name__)
def test_every_type_that_intake_accepts_is_known_to_the_machine(model):
    ward = Ward()
    (kind,) = get_args(model.model_fields["type"].annotation)
    patient = "a" if "subject" in model.model_fields else ""
    data = {"units": 1, "category": "open", "replaces": "b", "resource": "Encounter/1"}
    ward.send(kind.removeprefix(PREFIX), patient, **data)
    assert ward.pool.events == 1
