"""One worker with a pool for each test, so that the tests share its start and nothing else."""

from contextlib import contextmanager

from allocator.service.web.users import new_user
from tests.servers.deployment import Deployment, arrived, event
from tests.servers.processes import until
from tests.service.policies import pool
from tests.service.web.desk import Client

OFFICERS = {name: new_user(name, "officer") for name in ("first", "second")}
OFFERS = "offer_expires_after: 30m"


class Night:
    def __init__(self, service):
        self.service, self.address = service, service.workers[0].address
        self.api = Client(self.address, OFFICERS["first"][0])

    def officer(self, name):
        return Client(self.address).sign_in(OFFICERS[name][0])

    def open(self, browser, pool, query=""):
        if not browser.count("#sign-out"):
            browser.driver.get(f"http://{self.address}/")
            browser.run(
                "document.getElementById('token').value = arguments[0]", OFFICERS["first"][0]
            )
            browser.leave("#sign-in")
        browser.driver.get(f"http://{self.address}/?pool={pool}{query}")

    def send(self, pool, kind, patient=None, **data):
        assert self.api.ask("/api/events", event=event(kind, patient, pool, **data)).status == 202

    def admit(self, pool, *patients):
        """Their scores rise from 1, so they are served in this order."""
        sent = [arrived(name, pool, sofa=min(24, n)) for n, name in enumerate(patients, 1)]
        self.service.send(*sent, partition=0)
        until(lambda: self.row(pool, patients[-1]), "the patients to be listed")

    def row(self, pool, patient):
        rows = self.api.ask(f"/api/pools/{pool}/patients?limit=1000").json["patients"]
        return next((one for one in rows if one["patient"] == patient), {})

    def reaches(self, pool, **statuses):
        def there():
            return all(self.row(pool, n).get("status") == one for n, one in statuses.items())

        until(there, f"the statuses {statuses}")


@contextmanager
def night_of(broker, redis, folder, **pools):
    """Each of `pools` has the arguments of `policies.pool`."""
    file = folder / "users.yaml"
    file.write_text("\n".join(["users:", *(entry for _, entry in OFFICERS.values())]))
    sections = [pool(name, **keys) for name, keys in pools.items()]
    # A pool with no units holds no round, so it need not look for one five times a second.
    sections = [text.replace("200ms", "1h") if "units: 0" in text else text for text in sections]
    policy = "version: 1\npools:\n" + "".join(sections)
    with Deployment(broker, redis.url, folder, users_file=file) as service:
        service.start(policy).ready()
        night = Night(service)
        listed = [f"/api/pools/{name}/patients" for name in pools]
        until(lambda: all(night.api.ask(path).status == 200 for path in listed), "every pool")
        yield night
