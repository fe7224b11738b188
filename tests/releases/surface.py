"""What a program can rely on, as lists of short facts.

Run in release 0.2, this module gave format-2/surface.json. Run in release 0.1, the part of it that
that release could answer gave surface.json. A fact may be added here, but never reworded.
"""

import dataclasses
import inspect
import json
import socket
from contextlib import closing
from http.client import HTTPConnection
from importlib import import_module

import typer
from prometheus_client.parser import text_string_to_metric_families
from typer.testing import CliRunner

from allocator.cli.app import app
from allocator.service import metrics
from allocator.service.schemas import documents
from allocator.service.settings import Settings
from tests.servers.deployment import COMMAND, Worker, arrived, event, updated
from tests.servers.processes import HOST, free_port, until

TOKEN = "a-token-for-tests-only"
NEEDS = " needs "
"""In a fact about what a caller must give. Those may go, and any other may not."""
ADMISSION = "\r".join(
    [
        "MSH|^~\\&|PAS|NORTH|||202603010905||ADT^A01|1|P|2.5.1",
        "EVN|A01|202603010905||||202603010900",
        "PID|1||T-1^^^HOSP^MR||||19700615||||^^^^AB1",
        "PV1|1|I|ICU||||||||||||||||V-1",
    ]
)


def commands(command=None, path="allocator", only=None):
    command = command or typer.main.get_command(app)
    yield path
    arguments = [one for one in command.params if one.param_type_name == "argument"]
    for one in command.params:
        takes = " (a flag)" if getattr(one, "is_flag", False) else ""
        names = [*one.opts, *one.secondary_opts]
        if one in arguments:
            names = [f"argument {arguments.index(one) + 1}"]
        for name in names:
            yield f"{path} {name}{takes}"
            if getattr(one, "multiple", False) or one.nargs == -1:
                yield f"{path} {name} may be repeated"
            if one.default is not None:
                yield f"{path} {name} is {one.default} by default"
            if one.envvar:
                yield f"{path} {name} reads {one.envvar}"
        if one.required:
            yield f"{path}{NEEDS}{names[0]}"
    context = typer.Context(command)
    for name in getattr(command, "commands", ()):
        if only is None or f"{path} {name}" in only:
            yield from commands(command.resolve_command(context, [name])[1], f"{path} {name}", only)


def settings():
    yield "the environment"
    for name, field in Settings.model_fields.items():
        variable = f"{Settings.model_config['env_prefix']}{name}".upper()
        if field.is_required():
            yield f"the environment{NEEDS}{variable}"
        default = getattr(field.default, "get_secret_value", lambda d=field.default: d)()
        yield f"{variable} is {default} by default"


def metric_names():
    for one in vars(metrics.Metrics()).values():
        if hasattr(one, "_labelnames"):
            yield f"{one._type} {one._name}{{{','.join(one._labelnames)}}}"
    for name, (_, *labels) in metrics._GAUGES.items():
        yield f"gauge allocator_{name}{{{','.join(labels)}}}"


def events():
    for file, text in documents().items():
        schema, topic = json.loads(text), file.removesuffix(".json")
        for choice in schema.get("oneOf", ()):
            event = schema["definitions"][choice["$ref"].rpartition("/")[2]]
            place = f"{topic}: {event['properties']['type']['const']}"
            demand = NEEDS if topic == "events" else " always has "
            yield from _fields(event, schema["definitions"], place, demand)
        for topic, channel in schema.get("channels", {}).items():
            yield f"topic {channel['address']}"
            for message in channel["messages"].values():
                for header in message.get("headers", {}).get("properties", ()):
                    yield f"{topic}: header {header}"


def policy_keys():
    schema = json.loads(printed("policy", "schema"))
    facts = _fields(schema, schema["$defs"], "policy", None)
    return [fact for fact in facts if not fact.endswith(" may be null")]


def _fields(schema, definitions, place, demand):
    if name := schema.get("$ref", "").rpartition("/")[2]:
        rest = {key: value for key, value in definitions.items() if key != name}
        yield from _fields(definitions.get(name, {}), rest, place, demand)
    for choice in (*schema.get("anyOf", ()), *schema.get("oneOf", ())):
        yield from _fields(choice, definitions, place, demand)
    values = schema.get("enum") or schema.get("const") or schema.get("type", [])
    for value in values if isinstance(values, list) else [values]:
        yield place if value == "object" else f"{place} may be {value}"
    for name in schema.get("required", ()) if demand else ():
        yield f"{place}{demand}{name}"
    inner = {key: schema.get(key) for key in ("items", "additionalProperties")}
    for one in (*inner.values(), *schema.get("patternProperties", {}).values()):
        if isinstance(one, dict):
            yield from _fields(one, definitions, f"{place}.*", demand)
    for name, one in schema.get("properties", {}).items():
        yield from _fields(one, definitions, f"{place}.{name}", demand)


def python_names():
    for module in map(import_module, ("allocator", "allocator.reserve")):
        for name in module.__all__:
            found = getattr(module, name)
            yield f"{module.__name__}.{name}"
            if isinstance(found, dict | tuple):
                yield from (f"{name} has {key}" for key in found)
            elif inspect.isclass(found) or inspect.isfunction(found):
                yield from _members(found, name)


def _members(found, place):
    yield place
    if inspect.isclass(found):
        yield from (f"{place} is a {base.__name__}" for base in found.__mro__[1:-1])
        if issubclass(found, Exception):
            return
        fields = dataclasses.fields(found) if dataclasses.is_dataclass(found) else ()
        for name in (*vars(found), *(field.name for field in fields)):
            if not name.startswith("_"):
                member = getattr(found, name, None)
                if inspect.isfunction(member) or inspect.ismethod(member):
                    yield from _members(member, f"{place}.{name}")
                yield f"{place}.{name}"
    for number, one in enumerate(inspect.signature(found).parameters.values(), 1):
        yield f"{place} takes {one.name}"
        if one.kind != one.KEYWORD_ONLY:
            yield f"{place} takes {one.name} as argument {number}"
        if one.default is not one.empty:
            yield f"{place} takes {one.name}={one.default!r}"
        elif one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD):
            yield f"{place}{NEEDS}{one.name}"


def printed(*arguments, env=None, status=0):
    variables = {f"ALLOCATOR_{name.upper()}": str(value) for name, value in (env or {}).items()}
    done = CliRunner().invoke(app, list(map(str, arguments)), env=variables, catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done.stdout


def json_fields(value, place):
    """The path of every field, with its type unless it is null."""
    kinds = {bool: "boolean", int: "number", float: "number", str: "string"}
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from json_fields(inner, f"{place}.{name}")
    elif isinstance(value, list):
        for inner in value:
            yield from json_fields(inner, f"{place}[]")
    elif value is not None:
        yield f"{place} is a {kinds[type(value)]}"


def command_output(folder, policy, export, seed):
    """Of the commands that need no server."""
    system, matching, roster = (folder / name for name in ("s.json", "m.json", "roster.csv"))
    category = {"name": "open", "units": 1, "priority": ["a", "b"]}
    system.write_text(json.dumps({"categories": [category]}))
    matching.write_text(printed("solve", system, "--json"))
    roster.write_text("patient,sofa,area\na,1,\nb,2,\nc,3,\nd,4,\ne,,\n")
    holding, feed = folder / "holding.json", folder / "feed.hl7"
    holding.write_text(json.dumps({"categories": [category], "holders": ["b"]}))
    feed.write_text(ADMISSION)
    on_roster = ("--policy", policy, "--pool", "icu")
    lines = {
        "solve": ("solve", system),
        "check": ("check", system, matching),
        "allocate": ("allocate", roster, *on_roster),
        "allocate --explain": ("allocate", roster, *on_roster, "--explain", "d"),
        "simulate": ("simulate", roster, *on_roster, "--draws", 2),
        "verify": ("verify", export),
        "explain": ("explain", export, "d", "--what-if", "sofa=0"),
        "solve with holders": ("solve", holding),
        "allocate --history": ("allocate", roster, *on_roster, "--history", folder / "h.jsonl"),
        "user new": ("user", "new", "desk", "--role", "officer"),
    }
    for name, line in lines.items():
        text = printed(*line, "--json", env={"lottery_seed": seed})
        yield from json_fields(json.loads(text), f"{name}: ")
    text = printed("verify", export, "--json", env={"lottery_seed": "another"}, status=1)
    yield from json_fields(json.loads(text), "verify with the wrong seed: ")
    for line in printed("decode", feed, "--policy", policy).splitlines():
        yield from json_fields(json.loads(line), "decode: ")


def stored_output(folder, env, policy):
    """The output of the commands that need only a Redis, which holds the dump of format 2."""
    explanations = (["explain", "icu", patient] for patient in ("a", "b", "c", "e", "refused"))
    lists = ["list", "icu"], ["list", "icu", "--conflicts"], ["incomplete", "icu"]
    for line in (["status"], ["verify", "icu"], *lists, *explanations):
        name = " ".join([line[0], *(word for word in line if word.startswith("--"))])
        yield from json_fields(json.loads(printed(*line, "--json", env=env)), f"{name}: ")
    changed = folder / "changed.yaml"
    changed.write_text(
        policy.read_text().replace("version: 1", "version: 2").replace("{max: 20}", "{max: 9}")
    )
    (folder / "svi.csv").write_bytes(policy.with_name("svi.csv").read_bytes())
    for flags in ((), ("--live",)):
        if "icu" in printed("policy", "diff", policy, changed, *flags, env=env):
            yield " ".join(["policy diff", *flags, "names the pool that changes"])


def service_output(service, policy):
    """The routes of a worker that has held a round, and the commands that work beside it."""
    queue = [arrived(name, sofa=sofa) for sofa, name in enumerate("abcde", 1)]
    service.send(*queue, updated("e", sofa=0), arrived("incomplete"), partition=0)
    worker = service.start(policy, api_token=TOKEN).ready()
    service.wait_for(1, "flags")
    until(lambda: '"running"' in worker.get("/api/pools/icu")[1], "the pool to run")
    for line in (["status"], ["incomplete", "icu"]):
        text = printed(*line, "--json", env=service.variables)
        yield from json_fields(json.loads(text), f"{line[0]}: ")
    pool = "/api/pools/icu"
    pages = [
        "/",
        "/sign-in",
        "/page.css",
        "/page.js",
        "/icon.svg",
        "/metrics",
        "/healthz",
        "/readyz",
    ]
    answers = [
        "/api/pools",
        pool,
        f"{pool}/rounds",
        f"{pool}/flags",
        f"{pool}/explanation?patient=d",
        f"{pool}/patients",
        f"{pool}/patients?status=waiting&category=open&q=&limit=1",
    ]
    for path in pages + answers:
        yield f"GET {path} with no token gives {worker.get(path)[0]}"
        status, body = worker.get(path, {"Authorization": f"Bearer {TOKEN}"})
        yield f"GET {path} gives {status}"
        if path in answers and status == 200:
            yield from json_fields(json.loads(body), f"GET {path}: ")
    yield from _reconciled(service)
    yield from _posts(service, policy)
    yield from _listener(service)


def _reconciled(service):
    census = service.folder / "census.csv"
    census.write_text("patient,sofa\na,1\nb,7\nnew,3\n")
    for line in printed("reconcile", "icu", census, env=service.variables).splitlines():
        sent = json.loads(line)
        yield from json_fields(sent, f"reconcile: {sent['type']}: ")


def _posts(service, policy):
    """The routes that take a POST, on a second worker that has an officer among its users."""
    officer = json.loads(printed("user", "new", "desk", "--role", "officer", "--json"))
    users = service.folder / "users.yaml"
    users.write_text(f"users:\n{officer['entry']}")
    worker = service.start(policy, users_file=users).ready()
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    bearer = {"Authorization": f"Bearer {officer['token']}", "Content-Type": "application/json"}
    paused = json.dumps(event("pool.paused"))
    requests = [
        ("/api/events", "with no token", {}, paused),
        ("/api/events", "with no event", bearer, "{}"),
        ("/api/events", "with an event", bearer, paused),
        ("/", "with no token", form, "pool=icu&patient=d"),
        ("/act", "with no token", form, "pool=icu"),
        ("/sign-in", "with a token", form, f"token={officer['token']}"),
        ("/sign-out", "with no token", form, ""),
    ]
    for path, how, headers, body in requests:
        with closing(HTTPConnection(worker.address, timeout=30)) as connection:
            connection.request("POST", path, body, headers)
            response = connection.getresponse()
            yield f"POST {path} {how} gives {response.status}"
            if path.startswith("/api/"):
                yield from json_fields(json.load(response), f"POST {path} {how}: ")


def _listener(service):
    """The routes and the metrics of `allocator listen`, and its answer to a message."""
    port, address = free_port(), f"{HOST}:{free_port()}"
    command = [*COMMAND, "listen", "--port", str(port), "--http", address]
    listener = Worker(command, service.variables, service.folder)
    listener.address = address
    service.workers.append(listener)
    listener.ready()
    with socket.create_connection((HOST, port), timeout=30) as sender:
        sender.sendall(b"\x0b" + ADMISSION.encode() + b"\x1c\r")
        with sender.makefile(newline="\r") as answer:
            verdict = next(segment for segment in answer if segment.startswith("MSA|"))
    yield f"listen answers an admission with {verdict.split('|')[1]}"
    for path in ("/metrics", "/healthz", "/readyz"):
        yield f"listen: GET {path} gives {listener.get(path)[0]}"
    for family in text_string_to_metric_families(listener.get("/metrics")[1]):
        if family.name.startswith("allocator_mllp_"):
            for sample in family.samples:
                labels = (f"{key}={value}" for key, value in sample.labels.items() if key != "le")
                yield f"listen: {family.type} {sample.name}{{{','.join(labels)}}}"
