"""Takes an officer's form as far as Kafka, unless it is refused or looks like a slip."""

import hmac

from allocator.events.incoming import Event
from allocator.events.statuses import QUEUED
from allocator.policy.fields import fold
from allocator.service.lists.pages import Selection
from allocator.service.store.desk import digest
from allocator.service.web.access import Visitor
from allocator.service.web.actions import Actions
from allocator.service.web.errors import Doubt, Unanswered
from allocator.service.web.forms import FORMS, patient_forms, read_form
from allocator.service.web.queries import Queries
from allocator.service.web.receipts import Receipt
from allocator.service.web.site_limits import not_theirs
from allocator.service.web.visits import Visit


class Acting:
    def __init__(self, queries: Queries, actions: Actions) -> None:
        self._queries, self._actions, self._access = queries, actions, queries.access

    async def act(self, visit: Visit) -> Receipt:
        """If it raises Unanswered or Unavailable, nothing was sent."""
        visitor, fields = visit.visitor, visit.fields
        resent = await self._actions.receipt(fields["receipt"])
        form, patient = FORMS.get(resent.form if resent else fields["form"]), fields["patient"]
        pool, patient = (resent.pool, resent.patient) if resent else (fields["pool"], patient)
        kind = form.kind if form else "event"
        async with self._access.logged(visitor, "officer", kind, pool, patient):
            if not hmac.compare_digest(fields["form_key"].encode(), visitor.form_key.encode()):
                raise Unanswered(403, "that form is not from this session; enter it again")
            if resent and resent.event["authid"] != self._access.require_user(visitor).name:
                raise Unanswered(403, "only the officer who sent that can send it again")
            receipt = resent or await self._take(visit)
        await self._actions.deliver(receipt)
        return receipt

    async def _take(self, visit: Visit) -> Receipt:
        visitor, fields = visit.visitor, visit.fields
        form, pool, patient = FORMS.get(fields["form"]), fields["pool"], fields["patient"]
        policy = (await self._actions.policy()).pools.get(pool)
        if form is None or policy is None:
            raise Unanswered(400, "there is no such form or pool")
        row = await self._queries.row(pool, patient, visitor) if form.statuses else None
        if row and not fields["seen"] and fields["form"] in patient_forms(row, policy, None):
            fields["seen"] = row["ended_by"] or row["status"]
        event = read_form(form, fields, policy, self._access.require_user(visitor).name)
        # A second click must not be judged by what the first has changed.
        if earlier := await self._actions.earlier(event):
            return earlier
        if form.statuses and not row:
            if (sites := visitor.sites("officer", pool)) is not None:
                raise not_theirs(patient, sites)
            raise Unanswered(404, f"pool {pool} no longer has a patient {patient!r}")
        await self._actions.check(event, visitor, self._queries.lists(pool))
        if "to" in event.data:
            heir = await self._queries.lists(pool).find(event.data["to"], by_any_id=True)
            if heir is None or heir["status"] not in QUEUED:
                raise Unanswered(400, f"nobody with the id {event.data['to']!r} is in the queue")
        doubt = await self._doubt(fields["form"], event, visitor)
        if doubt and fields["sure"] != digest(str(doubt)):
            raise doubt
        return await self._actions.keep(event, fields["form"])

    async def _doubt(self, form: str, event: Event, visitor: Visitor) -> Doubt | None:
        if form == "supply" and await self._actions.is_unconfirmed(event):
            why = f"an entry of {event.data['units']:,} units is not confirmed yet, and may count"
            return Doubt(why, "This is a further entry, and both should count")
        return await self._mistaken_id(event, visitor) if form == "add" else None

    async def _mistaken_id(self, event: Event, visitor: Visitor) -> Doubt | None:
        """An id that the pool has for somebody who is still here is for the pool to refuse."""
        name, allowed = event.patient, visitor.sites("viewer", event.pool)
        wanted = Selection(q=name, allowed=allowed, whole_id=True)
        rows = (await self._queries.lists(event.pool).page(wanted)).patients
        if same := next((row for row in rows if name in (row["patient"], *row["merged"])), None):
            if same["status"] != "departed" or same["ended_by"] == "death":
                return None
            why = f"the pool has a patient {name!r}, who has departed"
            return Doubt(why, "This is the same person, who has come back")
        ids = (one for row in rows for one in (row["patient"], *row["merged"]))
        if other := next((one for one in ids if fold(one) == fold(name)), None):
            why = f"the pool has a patient {other!r}, whose id differs from {name!r} only in case"
            return Doubt(why, "This is a different person")
        return None
