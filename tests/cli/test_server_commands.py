"""The commands that start or reach servers, as a newcomer meets them."""

import json
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.servers.deployment import COMMAND, SEED, arrived, environment, run_command
from tests.servers.processes import free_port, until
from tests.service.policies import icu

needs_proc = pytest.mark.skipif(sys.platform != "linux", reason="finds processes in /proc")


@pytest.fixture
def policy(tmp_path):
    (tmp_path / "policy.yaml").write_text(icu(units=1))
    return tmp_path / "policy.yaml"


@contextmanager
def started(*arguments, **variables):
    command = [*COMMAND, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=environment(variables), **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def children(process):
    return Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()


def running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


@pytest.mark.usefixtures("programs")
def test_the_demo_shows_assignments_a_flag_and_what_to_try_next():
    done = run_command("demo")
    assert done.returncode == 0, done.stderr
    for words in ("through open", "through vulnerable", "released", "(improved) won them a unit"):
        assert words in done.stdout
    scene = done.stdout.split("\n\n")[1].splitlines()
    assert [line.split()[0] for line in scene[1:]] == ["released", "moved", "assigned", "round"]
    assert "counts against workers, not open" in scene[2]
    assert "Assignments: 19. Certified rounds: 5." in done.stdout
    assert "Flags: 1. Violations: 0." in done.stdout
    assert "Try next" in done.stderr


@pytest.mark.usefixtures("programs")
def test_the_demo_streams_a_users_own_file(shared):
    cases = shared / "cases"
    files = "--policy", cases / "simhospital.yaml", "--events", cases / "simhospital.jsonl"
    events = json.loads(run_command("demo", *files, "--json").stdout)["events"]
    made = {e["subject"]: e["data"]["category"] for e in events if e["type"].endswith("made")}
    assert made == json.loads((cases / "simhospital.expected.json").read_text())


@pytest.mark.usefixtures("programs")
def test_the_demo_shows_a_refused_line_and_keeps_an_id_as_text(policy, tmp_path):
    lines = [json.dumps(arrived("\x1b[2J[red]x", sofa=1)), "{broken"]
    (tmp_path / "events.jsonl").write_text("\n".join(lines))
    done = run_command("demo", "--policy", policy, "--events", tmp_path / "events.jsonl")
    assert "\\x1b[2J[red]x" in done.stdout
    assert "message 2: broken JSON" in done.stdout


@needs_proc
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.usefixtures("programs")
def test_an_interrupted_demo_leaves_no_process(number):
    with started("demo") as demo:
        while "assigned" not in demo.stdout.readline():
            assert demo.poll() is None
        servers = children(demo)
        assert len(servers) == 2
        demo.send_signal(number)
        assert "Traceback" not in demo.communicate(timeout=30)[1]
    until(lambda: not any(map(running, servers)), "the servers to end")


@pytest.mark.usefixtures("programs")
def test_an_embedded_worker_takes_send_tail_and_status(policy):
    with started("run", "--embedded", "--policy", policy, http="127.0.0.1:0") as worker:
        lines = [worker.stdout.readline().strip() for _ in range(4)]
        env = dict(line.removeprefix("export ALLOCATOR_").split("=", 1) for line in lines)
        events = "".join(json.dumps(arrived(name, sofa=n)) + "\n" for n, name in enumerate("ab"))
        assert run_command("send", "-", env=env, stdin=events).returncode == 0
        with started("tail", **env) as tail:
            assert json.loads(tail.stdout.readline())["subject"] == "a"
            tail.send_signal(signal.SIGINT)
            assert tail.wait(30) == 0
        (pool,) = json.loads(run_command("status", "--json", env=env).stdout)["pools"]
        assert (pool["waiting"], pool["taken"], pool["free"]) == (1, 1, 0)
        assert "running" in run_command("status", env=env).stdout
        worker.send_signal(signal.SIGTERM)
        assert worker.wait(30) == 0


@pytest.mark.usefixtures("programs")
def test_an_embedded_worker_does_not_print_a_seed_that_it_was_given(policy):
    variables = {"http": "127.0.0.1:0", "lottery_seed": SEED}
    with started("run", "--embedded", "--policy", policy, **variables) as worker:
        lines = [worker.stdout.readline() for _ in range(3)]
    assert "ALLOCATOR_HTTP" in lines[2]
    assert SEED not in "".join(lines)


def test_a_missing_seed_or_file_is_one_clear_message(policy):
    for arguments, cause in [
        (("run", "--policy", policy), "ALLOCATOR_LOTTERY_SEED is not set"),
        (("run", "--policy", "absent.yaml"), "absent.yaml: No such file"),
        (("send", "absent.jsonl"), "absent.jsonl: No such file"),
    ]:
        closed = f"127.0.0.1:{free_port()}"
        env = {"kafka_brokers": closed, "redis_url": f"redis://{closed}"}
        done = run_command(*arguments, env=env)
        assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
        assert cause in done.stderr


def test_a_server_that_is_not_there_is_one_clear_message(policy, redis):
    closed = f"127.0.0.1:{free_port()}"
    env = {"kafka_brokers": closed, "lottery_seed": SEED}
    for arguments, url, server in [
        (("run", "--policy", policy), f"redis://:hunter2@{closed}", "Redis"),
        (("status",), f"redis://:hunter2@{closed}", "Redis"),
        (("run", "--policy", policy), redis.url, "Kafka"),
        (("tail",), redis.url, "Kafka"),
    ]:
        done = run_command(*arguments, env=env | {"redis_url": url})
        assert (done.returncode, done.stderr.count("\n")) == (1, 1), done.stderr
        assert done.stderr.startswith(f"{server} at {closed}")
        assert "hunter2" not in done.stderr
