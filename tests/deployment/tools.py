"""The programs that check deployment files, and the files as those programs see them."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from ruamel.yaml import YAML

from tests.servers.processes import lacking

ROOT = Path(__file__).parents[2]


def tool(name):
    places = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    return shutil.which(name, path=places) or lacking(name)


def run(*command, status=0, **options):
    """Its output, with standard error after it unless it succeeded."""
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, **options)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + (done.stderr if status else "")


def read_yaml(path):
    return YAML(typ="safe").load(ROOT / path)


def render(folder):
    return run(tool("kubectl"), "kustomize", folder)


def objects(rendered, kind):
    return [one for one in YAML(typ="safe").load_all(rendered) if one["kind"] == kind]


def write_rules(folder):
    """The plain rule file, made by the command that compose.yaml uses."""
    script = read_yaml("compose.yaml")["services"]["prometheus"]["command"][0]
    command = script.splitlines()[0].replace(" /tmp/", " ").replace(" /monitoring/", ' "$0"/')
    run("sh", "-ec", command, ROOT / "monitoring", cwd=folder)
    return folder / "rules.yaml"


def alerts():
    groups = read_yaml("monitoring/alerts.yaml")["spec"]["groups"]
    return {rule["alert"]: rule for group in groups for rule in group["rules"] if "alert" in rule}
