"""k8s/ and compose.yaml, as far as they can be checked with no cluster and no engine."""

import re
import shutil
from importlib.metadata import version
from pathlib import PurePath

import pytest

from allocator.cli.app import load_command
from allocator.policy.loading import load_policy
from allocator.service.settings import Settings
from tests.deployment.tools import ROOT, objects, read_yaml, render, run, tool

OLDEST_KUBERNETES = "1.27"
DEPLOYMENTS = ["allocator", "allocator-listener"]


@pytest.fixture(scope="module")
def base(programs):
    return render(ROOT / "k8s")


@pytest.fixture(scope="module")
def complete(programs, tmp_path_factory):
    """With every line that the manifests offer in a comment."""
    copy = tmp_path_factory.mktemp("manifests")
    for folder in ("k8s", "monitoring"):
        shutil.copytree(ROOT / folder, copy / folder)
    for file in (copy / "k8s").rglob("*.yaml"):
        file.write_text(re.sub(r"# (components:| *- )", r"\1", file.read_text()))
    return render(copy / "k8s")


def validate(rendered, folder, *options, status=0):
    (folder / "all.yaml").write_text(rendered)
    return run(
        tool("kubernetes-validate"), "--strict", *options, folder / "all.yaml", status=status
    )


def named(rendered, kind, name="allocator"):
    (found,) = [one for one in objects(rendered, kind) if one["metadata"]["name"] == name]
    return found


def pod(rendered, name="allocator"):
    return named(rendered, "Deployment", name)["spec"]["template"]


def container(rendered, name="allocator"):
    (only,) = pod(rendered, name)["spec"]["containers"]
    return only


def is_setting(variable):
    name = variable.removeprefix("ALLOCATOR_").lower()
    return bool({name, name.removesuffix("_file")} & Settings.model_fields.keys())


def test_every_object_passes_strict_validation(base, complete, tmp_path):
    report = validate(base, tmp_path, "--kubernetes-version", OLDEST_KUBERNETES)
    assert report.count(" passed ") == base.count("\nkind: ")
    # The validator has no schemas for custom resources.
    custom = ("PodMonitor", "PrometheusRule", "ScaledObject")
    assert [len(objects(complete, kind)) for kind in custom] == [1, 1, 1]
    assert validate(complete, tmp_path).count(" passed ") == complete.count("\nkind: ") - 3


def test_strict_validation_notices_a_misspelt_field(base, tmp_path):
    misspelt = base.replace("enableServiceLinks", "enableServiceLink")
    assert "enableServiceLink" in validate(misspelt, tmp_path, status=1)


@pytest.mark.parametrize("name", DEPLOYMENTS)
def test_every_pod_meets_the_restricted_profile(complete, name):
    spec = pod(complete, name)["spec"]
    (container,) = spec["containers"]
    assert spec["securityContext"]["runAsNonRoot"] is True
    assert spec["securityContext"]["seccompProfile"] == {"type": "RuntimeDefault"}
    assert container["securityContext"] == {
        "allowPrivilegeEscalation": False,
        "readOnlyRootFilesystem": True,
        "capabilities": {"drop": ["ALL"]},
    }
    assert {key for volume in spec["volumes"] for key in volume} <= {
        "name",
        "configMap",
        "secret",
        "emptyDir",
    }
    assert not [key for key in spec if key.startswith("host")]
    assert spec["enableServiceLinks"] is False
    user = "USER {runAsUser}:{runAsGroup}\n".format(**spec["securityContext"])
    assert user in (ROOT / "Dockerfile").read_text()
    assert container["image"] == f"reserve-allocator:{version('reserve-allocator')}"


@pytest.mark.parametrize("name", DEPLOYMENTS)
def test_everything_that_selects_a_deployment_finds_it(complete, name):
    def spec(kind):
        return named(complete, kind, name)["spec"]

    labels = pod(complete, name)["metadata"]["labels"]
    selectors = [spec(kind)["selector"] for kind in ("PodDisruptionBudget", "Deployment")]
    selectors += [
        spec("NetworkPolicy")["podSelector"],
        {"matchLabels": spec("Service")["selector"]},
    ]
    assert selectors == [{"matchLabels": labels}] * 4
    monitor = named(complete, "PodMonitor")["spec"]
    (wanted,) = monitor["selector"]["matchExpressions"]
    assert labels[monitor["jobLabel"]] == labels[wanted["key"]] == name in wanted["values"]
    ports = {p["name"]: p["containerPort"] for p in container(complete, name)["ports"]}
    assert spec("Service")["ports"][0]["targetPort"] == next(iter(ports))
    assert [rule["ports"][0]["port"] for rule in spec("NetworkPolicy")["ingress"]] == list(ports)
    scraped = ports[monitor["podMetricsEndpoints"][0]["port"]]
    assert f"ALLOCATOR_HTTP=0.0.0.0:{scraped}\n" in (ROOT / "Dockerfile").read_text()


@pytest.mark.parametrize("name", DEPLOYMENTS)
def test_an_outage_of_kafka_takes_no_running_pod_out_of_service(complete, name):
    for probe in ("readinessProbe", "livenessProbe"):
        assert container(complete, name)[probe]["httpGet"]["path"] == "/healthz"


def test_a_rollout_outlasts_a_worker_that_cannot_join_its_group(base):
    defaults = Settings.model_construct()
    probe = container(base)["readinessProbe"]
    noticed = defaults.stall_timeout + defaults.kafka_session_timeout + 3 * probe["periodSeconds"]
    assert named(base, "Deployment")["spec"]["minReadySeconds"] > noticed


def test_the_listener_is_given_real_options_and_only_its_own_secrets(complete):
    listener = container(complete, "allocator-listener")
    for name, *arguments in (
        listener["args"],
        read_yaml("compose.yaml")["services"]["listener"]["command"],
    ):
        given = load_command(name).make_context(name, arguments).params
        ports = [given["port"], int(given["http"].removeprefix("0.0.0.0:"))]
        assert ports == [port["containerPort"] for port in listener["ports"]]
    (source,) = listener["envFrom"]
    settings = named(complete, "ConfigMap", source["configMapRef"]["name"])["data"]
    read = re.findall(r"/etc/allocator-secrets/([\w.-]+)", str([settings, listener["args"]]))
    (volume,) = pod(complete, "allocator-listener")["spec"]["volumes"]
    assert sorted(read) == sorted(item["path"] for item in volume["secret"]["items"])


def test_the_example_policy_has_cumulative_rounds_under_a_version_after_the_released_one():
    policy = load_policy(ROOT / "k8s/policy.yaml")
    assert policy.version > 1
    assert policy.pools["icu"].rounds == "cumulative"


def test_the_number_of_workers_is_left_to_the_autoscaler_if_there_is_one(base, complete):
    assert objects(base, "Deployment")[0]["spec"]["replicas"] >= 2
    deployment, scaled = named(complete, "Deployment"), named(complete, "ScaledObject")
    assert "replicas" not in deployment["spec"]
    assert scaled["spec"]["scaleTargetRef"]["name"] == deployment["metadata"]["name"]
    assert scaled["spec"]["minReplicaCount"] >= 2
    assert scaled["spec"]["maxReplicaCount"] <= Settings.model_fields["topic_partitions"].default


def test_settings_are_real_ones_and_secrets_come_by_reference(complete):
    sources = [source["configMapRef"]["name"] for source in container(complete)["envFrom"]]
    settings = [name for one in sources for name in named(complete, "ConfigMap", one)["data"]]
    assert {"ALLOCATOR_USERS_FILE", "ALLOCATOR_OIDC_ISSUER", "ALLOCATOR_KAFKA_TLS"} < {*settings}
    worker = read_yaml("compose.yaml")["services"]["worker-1"]
    assert [name for name in [*settings, *worker["environment"]] if not is_setting(name)] == []
    assert objects(complete, "Secret") == []
    secrets = [name for name in settings if re.search("SEED|TOKEN|SECRET|PASSWORD|URL", name)]
    assert {name.rpartition("_")[2] for name in secrets} == {"FILE"}


def test_compose_mounts_files_that_exist_and_publishes_only_on_loopback():
    compose = read_yaml("compose.yaml")
    for service in compose["services"].values():
        for source in (volume.split(":")[0] for volume in service.get("volumes", [])):
            assert source in compose["volumes"] or (ROOT / source).exists()
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))


def test_compose_scrapes_its_own_services_and_provisions_the_dashboard():
    services = read_yaml("compose.yaml")["services"]
    jobs = read_yaml("monitoring/prometheus.yaml")["scrape_configs"]
    ours = [f"{name}:9464" for name, service in services.items() if "build" in service]
    assert [target for job in jobs for target in job["static_configs"][0]["targets"]] == ours
    mounts = dict(volume.split(":")[:2] for volume in services["grafana"]["volumes"])
    (provider,) = read_yaml("monitoring/grafana/dashboards.yaml")["providers"]
    assert (
        str(PurePath(mounts["./monitoring/dashboard.json"]).parent) == provider["options"]["path"]
    )
