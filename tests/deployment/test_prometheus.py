"""A real Prometheus scrapes real workers, and answers the alerts' and the dashboard's queries."""

import http.client
import json
import re
from contextlib import closing
from urllib.parse import urlencode

import pytest

from tests.deployment.tools import ROOT, alerts, read_yaml, run, tool, write_rules
from tests.servers.deployment import COMMAND, Worker, arrived, event
from tests.servers.processes import Server, until
from tests.service.policies import icu

POLICY = icu(
    units=2,
    attributes="staff: {type: boolean, default: false}",
    more="categories: [{name: open, share: 50%},"
    " {name: staff, share: 50%, eligible: {staff: true}}]",
)
REGION = (
    "  region: {resource: reusable, round_every: 200ms, sites: {north: {units: 0}}, located_by: at,"
    " attributes: {at: {type: text}}, categories: [{name: open, share: 100%}]}\n"
)
DASHBOARD = json.loads((ROOT / "monitoring/dashboard.json").read_text())


class Prometheus(Server):
    """With the committed configuration, at a quicker pace."""

    def __init__(self, folder):
        super().__init__(folder)
        self.command = [
            tool("prometheus"),
            f"--config.file={folder}/prometheus.yaml",
            f"--storage.tsdb.path={folder}/data",
            f"--web.listen-address={self.address}",
        ]

    def scraping(self, *targets):
        """A worker, and perhaps a listener."""
        config = read_yaml("monitoring/prometheus.yaml")
        config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        config["rule_files"] = [str(write_rules(self.folder))]
        config["scrape_configs"] = [
            job | {"static_configs": [{"targets": [target.address]}]}
            for job, target in zip(config["scrape_configs"], targets, strict=False)
        ]
        (self.folder / "prometheus.yaml").write_text(json.dumps(config))
        return self

    def start(self):
        super().start()
        until(lambda: self._get("/-/ready")[0] == 200, "Prometheus to be ready")
        return self

    def _get(self, path):
        with closing(http.client.HTTPConnection(self.address, timeout=30)) as connection:
            connection.request("GET", path)
            response = connection.getresponse()
            return response.status, response.read()

    def api(self, path, **parameters):
        status, body = self._get(f"/api/v1/{path}?{urlencode(parameters)}")
        assert status == 200, (parameters, body)
        return json.loads(body)["data"]

    def values(self, query):
        return sorted(float(one["value"][1]) for one in self.api("query", query=query)["result"])

    def active(self):
        return {alert["labels"]["alertname"] for alert in self.api("alerts")["alerts"]}


def expand(query):
    """As Grafana would, with All chosen for each variable."""
    for variable in DASHBOARD["templating"]["list"]:
        query = query.replace(f"${variable['name']}", variable.get("allValue", ""))
    return query.replace("$__rate_interval", "1m")


def panels():
    return {
        panel["title"]: [expand(target["expr"]) for target in panel["targets"]]
        for panel in DASHBOARD["panels"]
        if panel["type"] != "row"
    }


@pytest.fixture
def prometheus(programs, tmp_path):
    return Prometheus(tmp_path / "prometheus")


@pytest.fixture
def worker(service, request):
    """Two patients wait, one is incomplete, one bed is held and the reserved one is free."""
    service.send(*(arrived(f"p{n}", sofa=n) for n in range(4)), arrived("no-score"))
    service.send(event("assignment.accepted", "stranger"), b"{")
    worker = service.start(getattr(request, "param", POLICY)).ready()
    service.wait_for(1)
    service.send(event("patient.departed", "p0"))
    service.wait_for(3)
    return worker


@pytest.fixture
def listener(service):
    script = 'exec "$@" listen --port 0 --http "$ALLOCATOR_HTTP"'
    process = Worker(["sh", "-c", script, "sh", *COMMAND], service.variables, service.folder)
    service.workers.append(process)
    return process.ready()


@pytest.mark.parametrize("worker", [POLICY + REGION], indirect=True, ids=["with sites"])
def test_every_query_finds_what_a_worker_exports(prometheus, worker, listener):
    for one in (worker, listener):
        run(tool("promtool"), "check", "metrics", input=one.get("/metrics")[1])
    with prometheus.scraping(worker, listener):
        for title, queries in panels().items():
            for query in queries:
                until(lambda query=query: prometheus.values(query), f"data in {title}: {query}")
        for variable in DASHBOARD["templating"]["list"][1:]:
            series = re.fullmatch(r"label_values\((.*), \w+\)", expand(variable["query"]))[1]
            assert prometheus.values(series)

        expected = {"DeadLetters", "Conflicts", "PatientsIncomplete", "ReserveUnused"}
        until(lambda: prometheus.active() == {f"Allocator{name}" for name in expected}, "alerts")
        rules = [rule for group in prometheus.api("rules")["groups"] for rule in group["rules"]]
        assert {rule["name"] for rule in rules} > set(alerts())
        assert {rule["health"] for rule in rules} == {"ok"}
        # A rule about a misspelt metric would be healthy, and silent for ever.
        named = set(re.findall(r"(?<![\w:])allocator_\w+", " ".join(r["query"] for r in rules)))
        assert named - set(prometheus.api("label/__name__/values")) == set()

        worker.kill()
        listener.kill()
        down = {"AllocatorDown", "AllocatorWorkerDown", "AllocatorListenerDown"}
        until(lambda: down <= prometheus.active(), "alarm")


def test_a_pool_that_moves_is_not_counted_twice(prometheus, service, worker):
    expected = {
        "Patients waiting": [[2]],
        "Patients incomplete": [[1]],
        "Units free": [[1]],
        "Waiting": [[2], [1], [0]],
        "Eligible, by category": [[0, 2]],
        "Free, by category": [[0, 1]],
        "Held or spent, by category": [[0, 1]],
    }

    def shown():
        return {title: [*map(prometheus.values, panels()[title])] for title in expected}

    with prometheus.scraping(worker):
        until(lambda: shown() == expected, "the dashboard to show the pool")
    # Prometheus does not see the first owner go, so its last samples count for minutes more.
    assert worker.stop() == 0
    with prometheus.scraping(service.start(POLICY).ready()):
        until(lambda: prometheus.values("allocator_patients_waiting") == [2, 2], "both owners")
        assert shown() == expected
        assert prometheus.values(alerts()["AllocatorPatientsIncomplete"]["expr"]) == [1]
