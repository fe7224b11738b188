"""Runs the demo's servers and worker, and shows what comes back from Kafka."""

import asyncio
import json
import secrets
import shlex
import tempfile
from collections import Counter
from contextlib import ExitStack, aclosing
from pathlib import Path
from typing import Any

from aiokafka import ConsumerRecord, TopicPartition

from allocator.cli.demo.story import Cast
from allocator.cli.output.connection import exports
from allocator.cli.output.printing import complain, console, plain, print_json, say
from allocator.cli.output.status import print_status
from allocator.policy.fields import SECOND, show
from allocator.policy.model import Policy
from allocator.service.backlog import Probe
from allocator.service.broker.reading import Reader, name_of, reading
from allocator.service.clock import now
from allocator.service.embedded import embedded
from allocator.service.faults import Unavailable
from allocator.service.intake.publishing import publish
from allocator.service.logs import start_logging
from allocator.service.settings import OUTPUTS, Settings
from allocator.service.store.link import Link
from allocator.service.store.overview import PASSING_NOTICES, overview
from allocator.service.store.pools import PoolStore
from allocator.service.store.service import ServiceStore
from allocator.service.web.signing_in import sign_in_link
from allocator.service.web.users import new_user
from allocator.service.worker import open_worker

_NEXT = """\
Try next:
  allocator demo --stay                  keep it running, and ask why a patient was not served
  allocator demo --region                four hospitals with one queue, and a transfer
  allocator policy new icu-triage        a policy to start from
  allocator demo --policy P --events F   your own policy and patients"""
_EFFECTS = {"gained": "won them a unit", "lost": "cost them a unit", "unchanged": "moved others"}


async def play(policy: Policy, cast: Cast, own: list[bytes], stay: bool, as_json: bool) -> None:
    """Sends the user's `own` messages, and then those of the cast's story."""
    complain("Starting a Kafka broker, Redis and a worker on this machine...")
    token, entry = new_user("demo-officer", "officer")
    with ExitStack() as stack:
        users = Path(stack.enter_context(tempfile.TemporaryDirectory()), "users.yaml")
        users.write_text(f"users:\n{entry}\n")
        settings = stack.enter_context(
            embedded(http="127.0.0.1:0", api_token=secrets.token_urlsafe(16), users_file=users)
        )
        start_logging("ERROR", libraries="CRITICAL")
        # All of a file is in Kafka before the first round, so that it is one round's input.
        await publish(settings, own)
        async with (
            open_worker(settings, _hurried(policy), force=False) as worker,
            reading(settings) as reader,
            aclosing(Link(settings)) as link,
        ):
            player = _Player(settings, policy, cast, reader, link, quiet=as_json)
            tasks = [
                asyncio.create_task(worker.run()),
                asyncio.create_task(player.perform(stay, worker.address, token)),
            ]
            try:
                done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
                done.pop().result()
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.wait(tasks)


def _hurried(policy: Policy) -> Policy:
    pools = {
        name: pool.model_copy(update={"round_every": min(pool.round_every, SECOND)})
        for name, pool in policy.pools.items()
    }
    return policy.model_copy(update={"pools": pools})


class _Player:
    def __init__(
        self,
        settings: Settings,
        policy: Policy,
        cast: Cast,
        reader: Reader,
        link: Link,
        quiet: bool,
    ) -> None:
        self._settings, self._reader, self._link, self._quiet = settings, reader, link, quiet
        self._stores = [PoolStore(link, name) for name in policy.pools]
        self._cast = cast
        self._read: dict[TopicPartition, int] = {}
        self._events: dict[str, dict[str, Any]] = {}
        self._dead_letters: list[str] = []

    async def perform(self, stay: bool, address: str, token: str) -> None:
        for words, messages in self._cast.story():
            self._print(f"\n{words}", "bold")
            await publish(self._settings, messages)
            await self._settle()
        if not self._cast.patients:
            await self._settle()
        await self._sum_up()
        if not stay:
            complain(f"\n{_NEXT}")
            return
        link = await sign_in_link(self._link, self._settings, address, token)
        complain(
            f"\nThe desk, signed in: {link}\n"
            f"Metrics: http://{address}/metrics\n\n"
            f"In another terminal:\n{exports(self._settings, address)}\n{self._to_try()}\n\n"
            "Ctrl-C stops everything."
        )
        while True:
            await self._show()
            await asyncio.sleep(0.3)

    def _to_try(self) -> str:
        """Commands about a patient who is still waiting, if one is known."""
        events = [event for event in self._events.values() if "subject" in event]
        first = self._stores[0].pool
        asked = [(first, name) for name in self._cast.patients if name not in self._cast.holders]
        asked += [(event["data"]["pool"], event["subject"]) for event in events]
        pool, patient = asked[0] if asked else (first, "PATIENT")
        words = ["--"] * ("-" in (pool[0], patient[0])) + [pool, patient]
        return (
            f"allocator status\nallocator list {shlex.join(words[:-1])}\n"
            f"allocator explain {plain(shlex.join(words))}\n"
            f"allocator verify --published {shlex.join(words[:-1])}"
        )

    async def _settle(self) -> None:
        """Until every pool has had a round's chance at all that was sent, and has published."""
        ends = await self._reader.ends(self._settings.inputs)
        sent = Probe(now(), {name_of(partition): end for partition, end in ends.items()})
        while not sent.reached_by(await ServiceStore(self._link).progress()):
            await asyncio.sleep(0.05)
        for store in self._stores:
            while True:
                state = await store.state()
                if state.notice and state.notice not in PASSING_NOTICES:
                    raise Unavailable(f"pool {store.pool} is halted: {state.notice}")
                busy = state.outbox or not state.summary or state.summary.checks_pending
                if state.ticked > sent.at and state.position == state.appended and not busy:
                    break
                await asyncio.sleep(0.05)
        await self._show()

    async def _show(self) -> None:
        ends = await self._reader.ends(map(self._settings.topic, OUTPUTS))
        events = []
        async for record in self._reader.scan(ends, self._read):
            if record.topic == self._settings.topic("dead-letters"):
                self._show_dead_letter(record)
            else:
                events.append(json.loads(record.value))
        for event in sorted(events, key=lambda e: (e["data"]["pool"], e["data"]["sequence"])):
            if self._events.setdefault(event["id"], event) is event:
                self._print(*self._narrate(event))

    def _show_dead_letter(self, record: ConsumerRecord) -> None:
        headers = {name: value.decode() for name, value in record.headers}
        cause = f"message {int(headers['allocator-offset']) + 1}: {headers['allocator-error']}"
        self._dead_letters.append(cause)
        self._print(f"  refused   {cause}", "red")

    def _narrate(self, event: dict[str, Any]) -> tuple[str, str]:
        data, patient = event["data"], event.get("subject", "")
        match event["type"].removeprefix("allocator."):
            case "assignment.made":
                self._cast.holders[patient] = data["category"]
                values = self._cast.patients.get(patient, {}).items()
                facts = "  ".join(f"{name} {show(value):<4}" for name, value in values if value)
                verb = "offered " if data["expires_at"] else "assigned"
                if site := data.get("site"):
                    self._cast.sites[patient], origin = site, data.get("from_site", site)
                    facts = f"at {site}{f', from {origin}' * (origin != site)}".ljust(23) + facts
                return f"  {verb}  {patient}  through {data['category']:<11} {facts}", "green"
            case "assignment.confirmed":
                return f"  accepted  {patient}", "dim"
            case "assignment.moved":
                self._cast.holders[patient] = data["category"]
                change = f"counts against {data['category']}, not {data['previous_category']}"
                return f"  moved     {patient}  keeps their unit, which now {change}", "magenta"
            case "assignment.released":
                why = f"refused by {data['site']}" if data.get("by_site") else data["reason"]
                return f"  released  {patient}  {why}", "dim"
            case "round.completed":
                served = f"{data['assigned']} of {data['waiting']} ranked patients were served"
                return f"  round {data['round']:<3} {data['pool']}: {served}", "cyan"
            case "improvement.flagged":
                others = ", ".join(data["others"]) or "nobody else"
                what = f"an update ({data['change']}) {_EFFECTS[data['effect']]}"
                return f"  flagged   {patient}  {what}; it turned the outcome of {others}", "yellow"
            case kind:
                return f"  {kind}  {patient}  {data.get('reason', '')}", "yellow"

    async def _sum_up(self) -> None:
        status, events = await overview(self._link), list(self._events.values())
        if self._quiet:
            print_json({"events": events, "dead_letters": self._dead_letters, **status})
            return
        kinds = Counter(event["type"].rpartition(".")[2] for event in events)
        violations = sum(bool(event["data"].get("violation")) for event in events)
        say("")
        print_status(status["pools"], {})
        say(
            f"\nAssignments: {kinds['made']}. Certified rounds: {kinds['completed']}. "
            f"Moves: {kinds['moved']}. Flags: {kinds['flagged']}. Violations: {violations}. "
            f"Dead letters: {len(self._dead_letters)}."
        )

    def _print(self, text: str, style: str) -> None:
        if not self._quiet:
            lead = "\n" * text.startswith("\n")
            console().print(lead + plain(text.lstrip("\n").rstrip()), style=style, soft_wrap=True)
