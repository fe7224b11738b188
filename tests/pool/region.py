"""A ward whose units are at sites. Its events pass the same admission as a worker's."""

from allocator.audit.verification import verify
from allocator.events.admission import admit
from allocator.policy.model import Policy
from allocator.pool.view import View
from tests.audit.archived_ward import ArchivedWard
from tests.pool.ward import ATTRIBUTES, SEED

LOCATED = ATTRIBUTES | {"at": {"type": "text"}, "stable": {"type": "boolean", "default": True}}


def sites(**described):
    """Each site is its units, or those and then the sites that it sends to."""
    listed = {name: (one,) if isinstance(one, int) else one for name, one in described.items()}
    return {name: {"units": units, "sends_to": onward} for name, (units, *onward) in listed.items()}


def regional(**sections):
    plain = {"units": None, "attributes": LOCATED, "located_by": "at", "movable": {"stable": True}}
    return plain | {"sites": sites(north=(1, "south"), south=1, clinic=(0, "north"))} | sections


class Region(ArchivedWard):
    def __init__(self, **sections):
        super().__init__(**regional(**sections))

    def deliver(self, *events):
        policy = Policy(version=1, pools={"icu": self.pool.policy})
        super().deliver(*(admit(event, policy)[0] for event in events))

    def placed(self):
        """Holds a round, and returns the site of every unit and offer."""
        self.round()
        self.save()
        self.restart_from_snapshot()
        view = View(self.pool)
        return {one.id: one.units[0].site for one in view.patients(view.ids()) if one.units}

    def free(self):
        return {name: site.free for name, site in View(self.pool).sites().items()}

    def status(self, patient):
        return View(self.pool).statuses([patient])[0]

    def verified(self):
        self.pool.run_checks(self.at)
        self.collect()
        return verify(self.archive(), SEED)
