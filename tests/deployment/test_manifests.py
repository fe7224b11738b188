"""k8s/ and compose.yaml, as far as they can be checked with no cluster and no engine."""

import re
import shutil
from importlib.metadata import version
from pathlib import PurePath

import pytest

from allocator.service.settings import Settings
from tests.deployment.tools import ROOT, objects, read_yaml, render, run, tool

OLDEST_KUBERNETES = "1.27"


@pytest.fixture(scope="module")
def base():
    return render(ROOT / "k8s")


@pytest.fixture(scope="module")
def complete(tmp_path_factory):
    """With every line that kustomization.yaml offers in a comment."""
    copy = tmp_path_factory.mktemp("manifests")
    for folder in ("k8s", "monitoring"):
        shutil.copytree(ROOT / folder, copy / folder)
    file = copy / "k8s/kustomization.yaml"
    file.write_text(re.sub(r"# (components:| *- )", r"\1", file.read_text()))
    return render(copy / "k8s")


def validate(rendered, folder, *options, status=0):
    (folder / "all.yaml").write_text(rendered)
    return run(
        tool("kubernetes-validate"), "--strict", *options, folder / "all.yaml", status=status
    )


def pod(rendered):
    (deployment,) = objects(rendered, "Deployment")
    return deployment["spec"]["template"]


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


def test_the_workers_meet_the_restricted_profile(base):
    spec = pod(base)["spec"]
    (container,) = spec["containers"]
    assert spec["securityContext"]["runAsNonRoot"] is True
    assert spec["securityContext"]["seccompProfile"] == {"type": "RuntimeDefault"}
    assert container["securityContext"] == {
        "allowPrivilegeEscalation": False,
        "readOnlyRootFilesystem": True,
        "capabilities": {"drop": ["ALL"]},
    }
    assert {key for volume in spec["volumes"] for key in volume} == {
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


def test_everything_that_selects_the_workers_finds_them(complete):
    def spec(kind):
        return objects(complete, kind)[0]["spec"]

    labels = pod(complete)["metadata"]["labels"]
    selectors = [spec(kind)["selector"] for kind in ("PodDisruptionBudget", "PodMonitor")]
    selectors += [
        spec("NetworkPolicy")["podSelector"],
        {"matchLabels": spec("Service")["selector"]},
    ]
    assert selectors == [{"matchLabels": labels}] * 4
    assert labels[spec("PodMonitor")["jobLabel"]] == "allocator"
    (port,) = pod(complete)["spec"]["containers"][0]["ports"]
    assert spec("Service")["ports"][0]["targetPort"] == port["name"]
    assert spec("PodMonitor")["podMetricsEndpoints"][0]["port"] == port["name"]
    assert spec("NetworkPolicy")["ingress"][0]["ports"][0]["port"] == port["name"]
    assert f"ALLOCATOR_HTTP=0.0.0.0:{port['containerPort']}\n" in (ROOT / "Dockerfile").read_text()


def test_the_number_of_workers_is_left_to_the_autoscaler_if_there_is_one(base, complete):
    assert objects(base, "Deployment")[0]["spec"]["replicas"] >= 2
    (deployment,), (scaled,) = objects(complete, "Deployment"), objects(complete, "ScaledObject")
    assert "replicas" not in deployment["spec"]
    assert scaled["spec"]["scaleTargetRef"]["name"] == deployment["metadata"]["name"]
    assert scaled["spec"]["minReplicaCount"] >= 2
    assert scaled["spec"]["maxReplicaCount"] <= Settings.model_fields["topic_partitions"].default


def test_settings_are_real_ones_and_secrets_come_by_reference(complete):
    (settings,) = [
        m["data"] for m in objects(complete, "ConfigMap") if "settings" in str(m["metadata"])
    ]
    worker = read_yaml("compose.yaml")["services"]["worker-1"]
    assert [name for name in [*settings, *worker["environment"]] if not is_setting(name)] == []
    assert objects(complete, "Secret") == []
    secrets = [name for name in settings if re.search("SEED|TOKEN|PASSWORD|URL", name)]
    assert {name.rpartition("_")[2] for name in secrets} == {"FILE"}


def test_compose_mounts_files_that_exist_and_publishes_only_on_loopback():
    compose = read_yaml("compose.yaml")
    for service in compose["services"].values():
        for source in (volume.split(":")[0] for volume in service["volumes"]):
            assert source in compose["volumes"] or (ROOT / source).exists()
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))


def test_compose_scrapes_each_worker_and_provisions_the_dashboard():
    services = read_yaml("compose.yaml")["services"]
    (job,) = read_yaml("monitoring/prometheus.yaml")["scrape_configs"]
    workers = [f"{name}:9464" for name, service in services.items() if "build" in service]
    assert job["static_configs"] == [{"targets": workers}]
    mounts = dict(volume.split(":")[:2] for volume in services["grafana"]["volumes"])
    (provider,) = read_yaml("monitoring/grafana/dashboards.yaml")["providers"]
    assert (
        str(PurePath(mounts["./monitoring/dashboard.json"]).parent) == provider["options"]["path"]
    )
