"""Follows the Dockerfile with no engine. A folder is the root, and this Python the base image."""

import json
import os
import re
import shlex
import shutil
import sys
from pathlib import Path

from tests.deployment.tools import ROOT, run

_OWN_PATHS = re.compile(r"(?<![\w/])(?=/(src|opt|etc/allocator|tmp)\b)")


class Image:
    def __init__(self, folder):
        self.root, self._folder = folder / "root", folder
        self._stage, self._workdir = "", self.root
        self.env, self.commands = {}, {}
        base = folder / "base"
        base.mkdir()
        (base / "python").symlink_to(Path(sys.executable).resolve())
        self._path = os.pathsep.join([str(base), os.defpath])
        text = re.sub(r"^#.*\n|\\\n", "", (ROOT / "Dockerfile").read_text(), flags=re.MULTILINE)
        for line in filter(None, text.splitlines()):
            self._follow(*line.split(maxsplit=1))

    def inside(self, text):
        """With the image's paths moved under the folder."""
        return _OWN_PATHS.sub(str(self.root), text)

    def files(self):
        return {path: path.lstat().st_mtime_ns for path in self.root.rglob("*") if path.is_file()}

    def _follow(self, instruction, rest):
        match instruction:
            case "FROM":
                if self.root.exists():
                    self.root.rename(self._folder / f"stage-{self._stage}")
                self.root.mkdir()
                self._stage, self._workdir = rest.split()[-1], self.root
                self.env = {"PATH": self._path}
            case "WORKDIR":
                self._workdir = Path(self.inside(rest))
                self._workdir.mkdir(parents=True)
            case "COPY" if rest == ". .":
                _copy_context(self._workdir)
            case "COPY":
                stage, source, target = rest.removeprefix("--from=").split()
                Path(self.inside(target)).parent.mkdir(parents=True, exist_ok=True)
                Path(f"{self._folder}/stage-{stage}{source}").rename(self.inside(target))
            case "RUN":
                # The rest of the environment tells pip how to reach its index.
                inherited = {k: v for k, v in os.environ.items() if not k.startswith("PYTHON")}
                run("sh", "-c", self.inside(rest), cwd=self._workdir, env=inherited | self.env)
            case "ENV":
                for name, value in (pair.split("=", 1) for pair in shlex.split(rest)):
                    self.env[name] = self.inside(value).replace("$PATH", self.env["PATH"])
            case "ENTRYPOINT" | "CMD" | "HEALTHCHECK":
                self.commands[instruction] = [
                    *map(self.inside, json.loads(rest[rest.index("[") :]))
                ]
            case _:
                assert instruction in ("USER", "EXPOSE"), f"cannot follow {instruction}"


def _copy_context(target):
    patterns = re.findall(r"^[^#\n].*", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    assert patterns[0] == "*"
    ignore = shutil.ignore_patterns(*(p[3:] for p in patterns if p.startswith("**/")))
    for name in (pattern[1:] for pattern in patterns if pattern.startswith("!")):
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, target / name, ignore=ignore)
        else:
            shutil.copy(ROOT / name, target)
