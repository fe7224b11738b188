"""Stories of corrections, merges and late events, with model-labelled endings.

Step k is delivered at second 2k, and rounds run between steps. Times are seconds from the start.
"""

import json
from pathlib import Path

from allocator.events.times import to_text
from allocator.policy.fields import SECOND
from tests.pool.ward import ATTRIBUTES

STORIES = {
    name: story
    for file in ("stories.json", "cumulative.json", "units.json", "regions.json")
    for name, story in json.loads(Path(__file__).with_name(file).read_text()).items()
}
SIBLINGS = json.loads(Path(__file__).with_name("unit_siblings.json").read_text())
"""Further stories of the same kinds. Some end with a brief offer, so they need an exact clock."""
PLAIN = {
    "resource": "reusable",
    "units": 1,
    "round_every": "200ms",
    "attributes": ATTRIBUTES,
    "priority": [{"lowest": "sofa"}, "arrival"],
    "categories": [{"name": "open", "share": "100%"}],
}


def cloudevents(story, step, pool, start):
    """Those of one step, for a story that began at `start`, in microseconds."""
    for number, told in enumerate(story["steps"][step] if step < len(story["steps"]) else ()):
        times = {"time": 2 * step} | {k: told[k] for k in ("time", "recordedtime") if k in told}
        yield {
            "specversion": "1.0",
            "id": f"{step}-{number}",
            "source": "urn:story",
            "type": f"allocator.{told['type']}",
            **({"subject": told["subject"]} if "subject" in told else {}),
            **{k: to_text(start + int(t * SECOND)) for k, t in times.items() if t is not None},
            "data": {"pool": pool, **told.get("data", {})},
        }


def ending(events):
    """Who holds a unit, at which site, and who was flagged, by what a pool published."""
    held, flagged, sites = {}, set(), {}
    for event in events:
        if event["type"].endswith("assignment.made"):
            held[event["id"]] = event["subject"]
            sites[event["id"]] = event["data"].get("site")
        elif event["type"].endswith("assignment.released"):
            del held[event["data"]["assignment"]]
        elif event["type"].endswith("improvement.flagged"):
            flagged.add(event["subject"])
    placed = {patient: sites[unit] for unit, patient in held.items() if sites[unit]}
    return {"holders": sorted(held.values()), "flagged": sorted(flagged), "sites": placed}


def expected(story, found):
    flagged = story.get("flagged", found["flagged"])
    return {"holders": story["holders"], "flagged": flagged, "sites": story.get("sites", {})}
