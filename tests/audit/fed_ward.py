"""A ward with the `icu-triage` preset, which hears the messages of `tests.feeds.telling`."""

from importlib.resources import files

import yaml

from allocator.events.admission import admit
from allocator.events.times import from_text
from allocator.feeds.messages import Decoder
from allocator.policy.fields import SECOND
from allocator.policy.model import Policy
from tests.audit.archived_ward import ArchivedWard
from tests.feeds.telling import encoded, iso

PRESET = files("allocator.policy").joinpath("presets/icu-triage.yaml").read_text()


class FedWard(ArchivedWard):
    def __init__(self, units=20, **feed):
        section = yaml.safe_load(PRESET)["pools"]["icu"] | {"units": units}
        section["feed"] |= feed
        super().__init__(**section)
        self.decoder = Decoder(Policy(version=1, pools={"icu": self.pool.policy}))
        self.now = from_text(iso("0800")) // SECOND

    def hear(self, *messages):
        """Delivers each message a second after the latest time that it gives."""
        for message in messages:
            decoded = self.decoder.decode(encoded(message))
            assert decoded.events and not decoded.refusals
            latest = max(max(event.time, event.recorded or 0) for event in decoded.events)
            self.now = max(self.now, latest // SECOND) + 1
            self.deliver(*(admit(event, self.decoder.policy)[0] for event in decoded.events))
        return self
