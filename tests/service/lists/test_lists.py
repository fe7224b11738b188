"""The lists in Redis say what `explain` says, whatever befalls the pool."""

import random
import shutil
import uuid
from contextlib import aclosing, asynccontextmanager

import pytest

from allocator.audit.explanation import NotFound, explain_present
from allocator.files import BadInput
from allocator.policy.fields import SECOND
from allocator.pool.history.records import Expire
from allocator.service.clock import now
from allocator.service.lists import blocks
from allocator.service.lists.pages import Lists, Selection
from allocator.service.settings import Settings
from allocator.service.store.desk import DeskStore
from allocator.service.store.link import Link, command
from allocator.service.store.pools import Refused
from tests.pool.ward import ATTRIBUTES, policy, with_reserve
from tests.servers.processes import HOST, free_port, lacking, until
from tests.servers.redis import Redis
from tests.service.looping import in_a_loop
from tests.service.owned import Owned
from tests.service.stored import META

COLOUR = {"type": "text", "values": ["red", "amber", "green"], "required": False}
POLICIES = [
    policy(units=4, categories=with_reserve(50), offer_expires_after="1h"),
    policy(
        units=3,
        categories=with_reserve(50, spill_after="1h", priority=[{"highest": "worker"}, "lottery"]),
        priority=["lottery"],
        lottery={"draw": "each_round", "per_category": True},
        eligible={"sofa": {"max": 20}},
        review_after=["1h"],
    ),
    policy(
        units=6,
        attributes=ATTRIBUTES | {"colour": COLOUR},
        priority=[{"highest": "colour"}, {"lowest": "sofa"}, "arrival"],
        categories=[{"name": "workers", "share": "100%", "eligible": {"worker": True}}],
        max_wait="3h",
    ),
]


@pytest.fixture(scope="module")
def old_cluster(tmp_path_factory):
    """Redis 7.0, where a script whose keys are in different slots is refused."""
    binary = shutil.which("redis-server") or lacking("redis-server on the PATH")
    options = "--cluster-enabled", "yes", "--cluster-port", free_port(), "--appendfsync", "no"
    folder = tmp_path_factory.mktemp("cluster")
    with Redis(folder, *options, "--cluster-announce-ip", HOST, binary=binary) as server:
        server.client.execute_command("CLUSTER ADDSLOTSRANGE", 0, 16_383)
        until(lambda: "ok" in str(server.client.execute_command("CLUSTER", "INFO"))[:30])
        yield server


@asynccontextmanager
async def owned(redis, first=POLICIES[0]):
    settings = Settings(redis_url=redis.url, namespace=f"t{uuid.uuid4().hex[:10]}")
    async with aclosing(Link(settings)) as link:
        owner = Owned(link, first)
        await owner.take_over()
        yield owner, Lists(link, "icu")


async def whole(lists, **wanted):
    """Every page, three patients at a time."""
    rows, after = [], ""
    while after is not None:
        page = await lists.page(Selection(limit=3, after=after, **wanted))
        rows, after = rows + page.patients, page.next
    return rows


async def names(lists, **wanted):
    return [row["patient"] for row in await whole(lists, **wanted)]


async def agree(pool, lists):
    """Returns the statuses that there were."""
    told = {name: explain_present(pool, now(), name).now for name in pool.ledger.patients}
    rows = await whole(lists)
    assert sorted(row["patient"] for row in rows) == sorted(told)
    for row in rows:
        state = told[row["patient"]]
        assert (row["status"], row["since"]) == (state.status, state.since)
        assert row["merged"] == list(pool.ledger.patients[row["patient"]].merged)
        units = [(one["assignment"], one["category"], one["expires_at"]) for one in row["units"]]
        assert units == [(one.assignment, one.category, one.expires_at) for one in state.units]
        assert all(one.model_dump() in row["missing"] for one in state.missing)
    for category in pool.policy.weights:
        places = [
            (place.rank, name, place.values)
            for name, state in told.items()
            for place in state.places
            if place.category == category and place.rank
        ]
        rows = await whole(lists, category=category)
        assert [(row["rank"], row["patient"], row["values"]) for row in rows] == sorted(places)
    return {state.status for state in told.values()}


def anything(owner, draw):
    patient, other = (f"p{n}" for n in draw.sample(range(25), 2))
    values = {"sofa": draw.choice([*range(18, 24), 99]), "worker": draw.random() < 0.4}
    values |= {"colour": draw.choice(COLOUR["values"])}
    some = {name: value for name, value in values.items() if draw.random() < 0.85}
    kind, data = draw.choice(
        [("patient.arrived", {"attributes": some})] * 6
        + [("patient.priority_updated", {"attributes": some})] * 3
        + [("patient.departed", {})] * 2
        + [("patient.departure_cancelled", {}), ("assignment.recorded", {"category": "open"})]
        + [("assignment.accepted", {}), ("assignment.declined", {})]
    )
    if draw.random() < 0.02:
        kind, data = "patient.merged", {"replaces": other}
    if "attributes" in data:
        data = {"attributes": {n: v for n, v in some.items() if n in owner.pool.policy.attributes}}
    return owner.event(kind, patient, **data)


@pytest.mark.parametrize("server", ["redis", "old_cluster"])
@in_a_loop
async def test_through_events_rounds_policies_and_takeovers(server, request, monkeypatch):
    monkeypatch.setattr(blocks, "_SLACK", 500)
    monkeypatch.setattr(blocks, "_BLOCK", 10)
    draw, seen = random.Random(server), set()
    async with owned(request.getfixturevalue(server)) as (owner, lists):
        for turn in range(1, 61):
            await owner.apply(*(anything(owner, draw) for _ in range(draw.randint(1, 6))))
            if turn % 2:
                await owner.apply(
                    owner.event("capacity.set", units=owner.pool.core.stock.taken + 1)
                )
                await owner.hold_round()
            if turn % 7 == 0:
                await owner.take_over()
            if turn % 15 == 0:
                owner.adopt(POLICIES[turn // 15 % 3])
            seen |= await agree(owner.pool, lists)
        await agree(owner.pool, Lists(owner.link, "icu"))
    assert seen >= {"waiting", "incomplete", "ineligible", "offered", "assigned", "departed"}


@in_a_loop
async def test_what_needs_an_officer_has_its_own_list(redis):
    lasting = policy(units=3, offer_expires_after="1h", review_after=["1h", "2d"])
    async with owned(redis, lasting) as (owner, lists):
        sent = {"Holder": 1, "slow": 2, "slower": 3, "bad": 99, "none": None, "twin": 9, "Zoë": 8}
        await owner.apply(
            *(owner.event("patient.arrived", n, attributes={"sofa": s}) for n, s in sent.items()),
            owner.event("patient.arrived", "odd", attributes={"sofa": 7, "worker": "perhaps"}),
            owner.event("patient.merged", "Zoë", replaces="twin"),
        )
        await owner.hold_round()
        await owner.apply(owner.event("assignment.accepted", "Holder"))
        assert await names(lists, status="offered") == ["slow", "slower"]
        later = now() + 7_200 * SECOND
        await owner.stored.change(lambda pool: pool.take(Expire(at=later, due=later)))
        assert await names(lists, status="expired") == ["slow", "slower"]
        (holder,) = await whole(lists, status="review_due", category="open")
        assert (holder["patient"], holder["units"][0]["review_due"]) == ("Holder", "1h")
        assert {row["patient"]: row["missing"] for row in await whole(lists, status="to_mend")} == {
            "bad": [{"attribute": "sofa", "refused": "above the maximum of 24"}],
            "none": [{"attribute": "sofa", "refused": None}],
            "odd": [{"attribute": "worker", "refused": "not true or false"}],
        }
        assert await names(lists, q="OLD") == ["Holder"]
        assert await names(lists, q="twi") == await names(lists, q="ZOE\u0308") == ["Zoë"]


@in_a_loop
async def test_a_takeover_writes_nothing_and_the_old_owner_cannot(redis):
    async with owned(redis) as (owner, lists):
        key = f"{owner.link.namespace}:pool:{{icu}}:"
        await owner.apply(owner.event("patient.arrived", "a", attributes={"sofa": 1}))
        blocks = redis.client.lrange(key + "lists", 0, -1)
        old = await owner.take_over()
        await owner.append([owner.event("patient.departed", "a")])
        with pytest.raises(Refused):
            await old.follow(owner.active)
        assert redis.client.lrange(key + "lists", 0, -1) == blocks

        # State from before there were lists.
        redis.client.delete(key + "lists")
        redis.client.hdel(key + META, "listed")
        with pytest.raises(NotFound):
            await names(lists)
        await owner.take_over()
        assert await names(lists, status="waiting") == ["a"]


@in_a_loop
async def test_a_reader_notices_that_redis_went_back_and_then_went_another_way(redis):
    async with owned(redis) as (owner, lists):
        keys = list(redis.client.scan_iter(f"{owner.link.namespace}:*", 10_000))
        backup = {key: redis.client.dump(key) for key in keys}
        await owner.apply(owner.event("patient.arrived", "lost", attributes={"sofa": 1}))
        assert await names(lists) == ["lost"]
        redis.client.delete(*redis.client.scan_iter(f"{owner.link.namespace}:*", 10_000))
        for key, value in backup.items():
            await owner.link.one(command("RESTORE", key.decode(), 0, value))
        await owner.take_over()
        await owner.apply(owner.event("patient.arrived", "kept", attributes={"sofa": 1}))
        assert await names(lists) == ["kept"]


@in_a_loop
async def test_the_next_page_skips_nobody_when_the_front_of_the_queue_leaves(redis):
    async with owned(redis) as (owner, lists):
        await owner.apply(
            *(owner.event("patient.arrived", f"p{n}", attributes={"sofa": n}) for n in range(6))
        )
        first = await lists.page(Selection("waiting", limit=3))
        await owner.apply(*(owner.event("patient.departed", f"p{n}") for n in (0, 2)))
        second = await lists.page(Selection("waiting", limit=3, after=first.next))
        ranks = [(row["rank"], row["patient"]) for row in second.patients]
        assert (ranks, second.next) == ([(2, "p3"), (3, "p4"), (4, "p5")], None)
        for bad in ({"after": "x"}, {"after": "W10"}, {"status": "x"}, {"category": "x"}):
            with pytest.raises(BadInput, match=f"{next(iter(bad))} is"):
                await lists.page(Selection(**bad))


@in_a_loop
async def test_the_desk_s_own_keys_work_on_an_old_cluster_that_is_full(old_cluster):
    async with owned(old_cluster) as (owner, lists):
        await owner.apply(owner.event("patient.arrived", "a", attributes={"sofa": 1}))
        store = DeskStore(owner.link)
        old_cluster.client.config_set("maxmemory", 1)
        try:
            assert [await store.keep("action", "a", text, 9) for text in "12"] == [b"1", b"1"]
            assert [await store.attempt("a", guess, 2, 9) for guess in "xxyz"] == [1, 0, 1, -1]
            await store.record(b"a record")
            assert [value for _, value in await store.unsent(9)] == [b"a record"]
            assert await store.unsent(9) == []
            assert await names(lists) == ["a"]
        finally:
            old_cluster.client.config_set("maxmemory", 0)


@in_a_loop
async def test_a_new_owner_of_an_idle_pool_writes_only_to_correct_an_earlier_releases_counts(redis):
    async with owned(redis, POLICIES[2]) as (owner, _):
        await owner.apply(owner.event("patient.arrived", "no worker", attributes={"sofa": 1}))
        before = await owner.store.state(), await owner.store.lists(0, b"")
        await owner.take_over()
        assert await owner.store.lists(0, b"") == before[1]
        earlier = before[0].summary.model_dump_json(exclude={"ineligible"})
        redis.client.hset(f"{owner.link.namespace}:pool:{{icu}}:{META}", "summary", earlier)
        await owner.take_over()
        assert (await owner.store.state()).summary.ineligible == 1
        assert await owner.store.lists(0, b"") == before[1]
