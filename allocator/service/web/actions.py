"""An officer's action is an input event, and goes through Kafka like any other."""

import asyncio
import re
from collections.abc import Callable
from contextlib import suppress

from pydantic import BaseModel
from pydantic_core import to_json

from allocator.events.admission import admit
from allocator.events.incoming import Event, Refusal
from allocator.policy.attributes import BadValue
from allocator.policy.fields import SECOND
from allocator.policy.model import Policy
from allocator.pool.history.records import FORMAT
from allocator.service.broker.clients import CLOUDEVENT, Message, Sender
from allocator.service.clock import now
from allocator.service.faults import SERVER_FAULTS
from allocator.service.lists.pages import Lists
from allocator.service.store.desk import digest
from allocator.service.store.link import Link
from allocator.service.store.pools import PoolStore
from allocator.service.store.service import Active, ServiceStore
from allocator.service.web.access import Access, Visitor
from allocator.service.web.errors import Unanswered
from allocator.service.web.site_limits import require_own

_RECEIPT_SECONDS = 3_600
_PATIENCE_SECONDS = 2


class Receipt(BaseModel):
    """What was asked for on the page, and when it was first clicked."""

    id: str
    form: str
    pool: str
    patient: str
    time: int


class Actions:
    """Every coroutine raises Unanswered and Unavailable. The caller checks the role."""

    def __init__(
        self, link: Link, access: Access, sender: Sender | None, kafka_answers: Callable[[], bool]
    ) -> None:
        self._link, self._store, self._settings = link, access.store, access.settings
        self._sender, self.kafka_answers = sender, kafka_answers
        self._active: Active | None = None

    async def policy(self) -> Policy:
        """The one in force."""
        service = ServiceStore(self._link)
        version, active = await service.version(), self._active
        if active is None or active.format < FORMAT or active.policy.version != version:
            active = self._active = await service.active()
        if active is None:
            raise Unanswered(503, "no policy is in force yet")
        return active.policy

    async def check(self, event: Event, visitor: Visitor, lists: Lists) -> None:
        """Refuses now, while somebody is there to be told, what the pool would refuse later.

        It also holds an officer of some sites to those. `lists` are those of the event's pool.
        """
        policy = await self.policy()
        if self._active and self._active.format < FORMAT:
            raise Unanswered(503, "an upgrade is under way, so nothing was sent; try again shortly")
        try:
            admitted, _ = admit(event, policy)
        except Refusal as refusal:
            raise Unanswered(400, str(refusal)) from None
        if (sites := visitor.sites("officer", event.pool)) is not None:
            await require_own(admitted, policy.pools[event.pool], lists, sites)
        kept = admitted.data.get("attributes", {})
        declared = policy.pools[event.pool].attributes
        if event.kind == "patient.priority_updated" and event.data.get("attributes") and not kept:
            raise Unanswered(400, f"the pool's attributes are {', '.join(declared) or 'none'}")
        for name, value in kept.items():
            try:
                if value is not None:
                    declared[name].read(value)
            except BadValue as error:
                raise Unanswered(400, f"{name} is {error}") from None
        if not self.kafka_answers():
            raise Unanswered(503, "Kafka does not answer, so nothing was sent")

    async def send(self, event: Event) -> None:
        # A pool's actions share a partition, so they keep their order.
        key, value = event.pool.encode(), to_json(event.as_cloudevent())
        if self._sender is None:
            raise Unanswered(503, "this worker cannot send")
        try:
            await self._sender.send([Message(self._settings.inputs[0], key, value, CLOUDEVENT)])
        except SERVER_FAULTS:
            why = "Kafka did not confirm it, though it may yet arrive; sent again, it counts once"
            raise Unanswered(503, why) from None

    async def send_once(self, event: Event, form: str) -> Receipt:
        """A second click makes the very same event, dated at the first, which is then a repeat."""
        name = digest(repr(event))[:32]
        new = Receipt(id=name, form=form, pool=event.pool, patient=event.patient, time=now())
        seconds = max(1, min(_RECEIPT_SECONDS, self._settings.retention // SECOND))
        kept = await self._store.keep("action", name, new.model_dump_json(), seconds)
        receipt = Receipt.model_validate_json(kept)
        await self.send(event._replace(id=name, time=receipt.time))
        return receipt

    async def receipt(self, name: str) -> Receipt | None:
        kept = await self._store.get("action", name) if re.fullmatch(r"\w{32}", name) else None
        return Receipt.model_validate_json(kept) if kept else None

    async def applied(self, receipt: Receipt) -> bool:
        return await PoolStore(self._link, receipt.pool).applied(receipt.id)

    async def wait_for(self, receipt: Receipt) -> None:
        """Briefly, so that the next page can usually say that it has taken effect."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_PATIENCE_SECONDS):
                while not await self.applied(receipt):
                    await asyncio.sleep(0.05)
