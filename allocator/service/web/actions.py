"""An officer's action is an input event, and goes through Kafka like any other."""

import asyncio
import re
from collections.abc import Callable
from contextlib import suppress

from pydantic_core import to_json

from allocator.events.admission import admit
from allocator.events.incoming import CONDITIONS, Event, Refusal, read_cloudevent
from allocator.policy.attributes import BadValue
from allocator.policy.fields import SECOND
from allocator.policy.model import Policy
from allocator.pool.history.records import FORMAT
from allocator.pool.view import Outcome
from allocator.service.broker.clients import CLOUDEVENT, Message, Sender
from allocator.service.clock import now
from allocator.service.faults import SERVER_FAULTS, Unavailable
from allocator.service.lists.pages import Lists
from allocator.service.store.conflicts import Conflicts
from allocator.service.store.desk import digest
from allocator.service.store.link import Link
from allocator.service.store.pools import PoolStore
from allocator.service.store.service import Active, ServiceStore
from allocator.service.web.access import Access, Visitor
from allocator.service.web.errors import Unanswered
from allocator.service.web.receipts import Receipt
from allocator.service.web.site_limits import require_own

_RECEIPT_SECONDS = 3_600
_PATIENCE_SECONDS = 3


class Actions:
    """Every coroutine raises Unanswered and Unavailable. The caller checks the role."""

    def __init__(
        self, link: Link, access: Access, sender: Sender | None, kafka_answers: Callable[[], bool]
    ) -> None:
        self._link, self._store, self._settings = link, access.store, access.settings
        self._sender, self.kafka_answers = sender, kafka_answers
        self._active: Active | None = None
        self._sending: set[asyncio.Task[None]] = set()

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
            if event.kind == "conflict.resolved":
                conflict = await Conflicts(self._link, event.pool).find(event.data["conflict"])
                admitted = admitted._replace(patient=(conflict and conflict["patient"]) or "")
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
        if self._sender is None:
            raise Unanswered(503, "this worker cannot send")
        if not self.kafka_answers():
            raise Unanswered(503, "Kafka does not answer, so nothing was sent")

    async def send(self, event: Event) -> None:
        # A pool's actions share a partition, so they keep their order.
        key, value = event.pool.encode(), to_json(event.as_cloudevent())
        assert self._sender, "the event has been checked"
        try:
            await self._sender.send([Message(self._settings.inputs[0], key, value, CLOUDEVENT)])
        except SERVER_FAULTS:
            why = "Kafka did not confirm it, though it may yet arrive; sent again, it counts once"
            raise Unanswered(503, why) from None

    @property
    def keeps_for(self) -> int:
        """The seconds for which the desk may keep something that names a patient."""
        return max(1, min(_RECEIPT_SECONDS, self._settings.retention // SECOND))

    async def earlier(self, event: Event) -> Receipt | None:
        """Returns the receipt of a form that has been sent before. One form is one action."""
        receipt = await self.receipt(_name(event))
        if receipt and _gist(read_cloudevent(receipt.event)) != _gist(event):
            why = "this form was sent before with other values; check what came of that first"
            raise Unanswered(410, why)
        return receipt

    async def keep(self, event: Event, form: str) -> Receipt:
        """Dates a form's event. Of two clicks at once, both get the first one's receipt."""
        name = _name(event)
        dated = event._replace(id=name, time=now()).as_cloudevent()
        new = Receipt(id=name, form=form, pool=event.pool, patient=event.patient, event=dated)
        kept = await self._store.keep("action", name, new.model_dump_json(), self.keeps_for)
        if event.kind == "supply.added":
            await self._store.drop("delivery", _gist(event))
            await self._store.keep("delivery", _gist(event), name, self.keeps_for)
        return Receipt.model_validate_json(kept)

    async def is_unconfirmed(self, delivery: Event) -> bool:
        """Says whether the same delivery was entered on another form, and has no outcome yet."""
        name = await self._store.get("delivery", _gist(delivery))
        return bool(name and not await PoolStore(self._link, delivery.pool).outcome(name.decode()))

    async def receipt(self, name: str) -> Receipt | None:
        kept = await self._store.get("action", name) if re.fullmatch(r"\w{32}", name) else None
        receipt = Receipt.model_validate_json(kept) if kept else None
        # An earlier release's receipt has no event, and nothing is known of its outcome.
        return receipt if receipt and receipt.event else None

    async def outcome(self, receipt: Receipt) -> Outcome | None:
        return await PoolStore(self._link, receipt.pool).outcome(receipt.id)

    async def deliver(self, receipt: Receipt) -> None:
        """Sends a receipt's event, and waits briefly so that the next page can usually say more.

        It raises nothing. Whether or not Kafka confirms the event, only the pool knows its fate.
        """
        task = asyncio.create_task(self._try_to_send(read_cloudevent(receipt.event)))
        self._sending.add(task)
        task.add_done_callback(self._sending.discard)
        with suppress(TimeoutError, Unavailable):
            async with asyncio.timeout(_PATIENCE_SECONDS):
                await asyncio.shield(task)
                while not await self.outcome(receipt):
                    await asyncio.sleep(0.05)

    async def _try_to_send(self, event: Event) -> None:
        with suppress(Unanswered):
            await self.send(event)


def _name(event: Event) -> str:
    return digest(repr((event.id, event.actor, event.kind, event.pool, event.patient)))[:32]


def _gist(event: Event) -> str:
    """Equal for two events that differ only in who sent them, when, why, and on what condition."""
    data = sorted(
        (key, value) for key, value in event.data.items() if key not in ("reason", *CONDITIONS)
    )
    return digest(repr((event.kind, event.pool, event.patient, data)))
