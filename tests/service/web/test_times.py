"""The page restyles the times that it writes itself, and none that a user's text holds."""

import re
from html import unescape

from tests.servers.deployment import arrived, event
from tests.service.stored import Stored
from tests.service.web.desk import TOKEN, Client

TIME = "2026-03-01 10:15:00 UTC"
PATIENT = f"<b>{TIME}</b>"
POLICY = """
version: 1
pools:
  icu:
    resource: reusable
    round_every: 100ms
    offer_expires_after: 1h
    attributes: {note: {type: text}}
    priority: [arrival]
    categories: [{name: open, units: 1}]
"""
ELEMENT = r'<time datetime="([\d-]{10})T([\d:]{8})[.\d]*Z">\1 \2 UTC</time>'


def test_a_time_in_an_id_a_reason_or_a_value_stays_text(service, redis):
    service.variables["api_token"] = TOKEN
    facts = {"attributes": {"note": f"seen {TIME}"}, "reason": f"called {TIME}"}
    entered = {"recordedtime": "2026-01-02T03:04:05Z"}
    service.send(event("patient.arrived", PATIENT, **facts) | entered, partition=0)
    service.send(arrived("second", note="none"), partition=0)
    client = Client(service.start(POLICY).ready().address).sign_in(TOKEN)
    Stored(service, redis).reaches(round=1, waiting=1)

    def shown(path, form=None):
        """Gives the page with a clock in place of each time that the browser would restyle."""
        page = client.ask(path, form).text
        assert PATIENT not in page
        text = unescape(re.sub(ELEMENT, "⏰", page))
        assert set(re.findall(r"[\d-]{10} [\d:]{8} UTC", text)) == {TIME}
        return text

    assert "<small>arrival ⏰" in shown("/?pool=icu")
    text = shown("/", {"pool": "icu", "patient": PATIENT})
    for words in (
        f"{PATIENT} has an offer of a unit through open, given in round 1 on ⏰, open until ⏰.",
        f"Values: note seen {TIME}.",
        "The round, on ⏰, had",
        f"{PATIENT} was waiting, since ⏰.",
        "Served. 1st of 2 (arrival ⏰). Its 1 unit reached down to the 1st (arrival ⏰).",
        f"<dt>⏰</dt><dd>Arrived: note seen {TIME} (called {TIME}). Entered on ⏰.</dd>",
    ):
        assert words in text
    printed = service.command("explain", "icu", PATIENT).stdout
    assert f"note seen {TIME} (called {TIME}). Entered on 2026-01-02 03:04:05 UTC." in printed
