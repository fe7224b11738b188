"""A steady, seeded stream for three kinds of pool, built so that every event shows in the output.

- beds: reusable. Patients arrive incomplete, an update mends them, and many depart. At the end
  there are beds for all, so exactly those who have not departed hold one.
- doses: consumable, with more patients than doses. Exactly the delivered doses are given.
- promotions: doses for all, but only after an update. Each patient earns exactly one flag.

If asked, every second pool of beds and of doses has cumulative rounds, and a further pool of beds
has sites. Its patients' ids end in their site.
"""

import asyncio
import json
import random
import threading
import uuid

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError

from allocator.service.broker.clients import started
from tests.pool.region import sites
from tests.servers.deployment import arrived, event, updated
from tests.service.policies import pool

BEDS, PLENTY = 6, 100_000
REGION = "beds-1-region"
SITES = {"north": (3, "south"), "south": (2,), "east": (1, "north"), "clinic": (0, "east", "south")}
"""The beds of each, and then the sites that it sends to."""
_LEAST = 120
"""Events that are sent however soon the faults are over, so that there is something to judge."""
_RESERVE = (
    "categories: [{name: open, share: 70%},"
    " {name: sickest, share: 30%, preferential: true, eligible: {sofa: {min: 12}}}]"
)
# Its reserve cuts across the order of priority, so that holders often change category.
_CUMULATIVE = (
    "rounds: cumulative, categories: [{name: open, share: 70%},"
    f" {{name: even, share: 30%, eligible: {{sofa: {list(range(0, 25, 2))}}}}}]"
)


class Traffic:
    def __init__(self, service, seed, copies, rate, cumulative=False):
        self._service, self._random, self._rate = service, random.Random(seed), rate
        kinds = ("beds", "doses", "promotions")
        self.pools = [f"{kind}-{n}" for kind in kinds for n in range(copies)]
        self.pools += [REGION] * cumulative
        self._present = {name: [] for name in self.pools}
        self._later, self._sent, self._count = [], [], 0
        self._stopping, self._turn = threading.Event(), threading.Lock()
        self._cumulative = cumulative
        self._thread = threading.Thread(target=lambda: asyncio.run(self._run()))

    @property
    def policy(self):
        def reserve(name):
            odd = self._cumulative and int(name.split("-")[1]) % 2
            return _CUMULATIVE if odd else _RESERVE

        def beds(name):
            if name != REGION:
                return pool(name, BEDS, more=reserve(name))
            more = f"{reserve(name)}, located_by: at, sites: {json.dumps(sites(**SITES))}"
            return pool(name, BEDS, more=more, attributes="at: {type: text}").replace(
                "units: 6,", ""
            )

        sections = {
            "beds": beds,
            "doses": lambda name: pool(name, 0, "consumable", reserve(name)),
            "promotions": lambda name: pool(name, PLENTY, "consumable", "eligible: {sofa: 1}"),
        }
        return "version: 1\npools:\n" + "".join(sections[p.split("-")[0]](p) for p in self.pools)

    def __enter__(self):
        self._service.create_topics()
        self._thread.start()
        return self

    def __exit__(self, *error):
        """Sends what is still owed, and opens beds for everyone."""
        self._stopping.set()
        self._thread.join()

    def paused(self):
        """A context in which nothing is being sent."""
        return self._turn

    def take(self, count):
        """The next few events, for a caller who has paused the traffic and sends them itself."""
        events = [event for _ in range(count) for event in self._next()]
        self._sent += events
        return events

    def _next(self):
        draw, self._count = self._random, self._count + 1
        name, patient = draw.choice(self.pools), f"pt-{self._count}"
        if self._sent and draw.random() < 0.1:
            return [draw.choice(self._sent)]
        if self._later and draw.random() < 0.4:
            return [self._later.pop(draw.randrange(len(self._later)))()]
        sofa = draw.randrange(25)
        if name.startswith("promotions"):
            self._later.append(lambda: updated(patient, name, sofa=1))
            return [arrived(patient, name, sofa=9)]
        if name.startswith("doses"):
            delivery = [event("supply.added", pool=name, units=1)] * 2 * (draw.random() < 0.3)
            return [arrived(patient, name, sofa=sofa), *delivery]
        present = self._present[name]
        if len(present) > BEDS and draw.random() < 0.5:
            return [event("patient.departed", present.pop(draw.randrange(len(present))), name)]
        where = {"at": draw.choice(list(SITES))} if name == REGION else {}
        patient = "-".join([patient, *where.values()])
        present.append(patient)
        self._later.append(lambda: updated(patient, name, sofa=sofa))
        return [arrived(patient, name, **where)]

    async def _run(self):
        address = self._service.broker.address
        producer = AIOKafkaProducer(bootstrap_servers=address, acks="all", request_timeout_ms=5_000)
        async with started(producer, self._service.settings) as client:
            while not self._stopping.is_set() or self._count < _LEAST:
                with self._turn:
                    await self._send(client, self.take(self._rate // 5))
                await asyncio.sleep(0.2)
            beds = [name for name in self.pools if name.startswith("beds")]
            opening = [
                event("capacity.set", pool=name, units=PLENTY, **where)
                for name in beds
                for where in ([{"site": site} for site in SITES] if name == REGION else [{}])
            ]
            await self._send(client, [make() for make in self._later] + opening)

    async def _send(self, client, events):
        topic = self._service.settings.inputs[0]
        for _ in range(300):
            try:
                receipts = [
                    await client.send(topic, json.dumps(one).encode(), uuid.uuid4().bytes)
                    for one in events
                ]
                results = await asyncio.gather(*receipts, return_exceptions=True)
                if not any(isinstance(result, Exception) for result in results):
                    return
            except KafkaError:
                pass
            await asyncio.sleep(0.3)
        raise AssertionError("the broker did not come back")
