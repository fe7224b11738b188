"""Runs an earlier release from its archive: `python released.py FOLDER FAULT run --policy P`.

The archives are kept beside this file, so that the tests run in a clone that has no history. Each
was made as `git archive -9 --output release-0.1.tar.gz aafd015 allocator` was, and that of release
0.2 is of 2fa61ca. This module imports nothing from `allocator` until it has chosen the release.
"""

import asyncio
import hashlib
import os
import runpy
import signal
import sys
import tarfile
from pathlib import Path
from typing import NamedTuple

WRITES = ("commit", "append", "lease")
"""The scripts by which a worker changes a pool."""
UNREAD = "HOSP|unread"


class Release(NamedTuple):
    name: str
    format: int
    heartbeats: str
    """The key of its live workers."""

    @property
    def archive(self):
        return Path(__file__).with_name(f"release-{self.name}.tar.gz")

    def script(self, name):
        with tarfile.open(self.archive) as archive:
            return archive.extractfile(f"allocator/service/store/lua/{name}.lua").read()

    def command(self, folder, fault="sound"):
        """Unpacks the release in the folder, and returns the command that runs it."""
        if not (folder / "allocator").exists():
            with tarfile.open(self.archive) as archive:
                for member in filter(tarfile.TarInfo.isfile, archive):
                    (folder / member.name).parent.mkdir(parents=True, exist_ok=True)
                    (folder / member.name).write_bytes(archive.extractfile(member).read())
            # Release 0.1 reads HL7 with a library that is no longer installed. It is sent none.
            (folder / "medforge.py").write_text("Segment = Field = object\n")
        return [sys.executable, __file__, str(folder), fault]


RELEASE_1, RELEASE_2 = Release("0.1", 1, "workers"), Release("0.2", 2, "alive")


def sound(folder):
    """The worker runs as it was released."""


def pausing(folder):
    """Once the folder has a file `pause`, the worker freezes with one of each write ready to send.

    When it is woken it sends them all, and prints what became of each.
    """
    from allocator.service.store import link

    send, awaited = link.Link.run, list(WRITES)
    woken, answered = asyncio.Event(), asyncio.Barrier(len(WRITES))

    async def run(self, calls, durable=False):
        due = awaited and calls and calls[0].command[1] == link._source(awaited[0])
        if not (due and (folder / "pause").exists()):
            return await send(self, calls, durable)
        write = awaited.pop(0)
        if not awaited:
            os.kill(os.getpid(), signal.SIGSTOP)
            woken.set()
        await woken.wait()
        try:
            return await send(self, calls, durable)
        except Exception as error:
            print(f"the {write} failed: {error}", flush=True)
            raise
        finally:
            await answered.wait()

    link.Link.run = run


def dying(folder):
    """A worker of release 0.2 dies after its first append, before its dead letters and its offset.

    It also stands for any decoder that differs from today's. Its events of HL7 and FHIR have other
    fingerprints, and it refuses those of the patient UNREAD.
    """
    from allocator.events.incoming import Event, Refusal
    from allocator.service.intake import ingest

    fingerprint, admit = Event.fingerprint, ingest.admit

    def other(event):
        own = fingerprint(event)
        return own if event.source == "urn:test" else hashlib.sha256(own).digest()[:16]

    def fussy(event, policy):
        if event.patient == UNREAD:
            raise Refusal("invalid_id", "this release cannot read it")
        return admit(event, policy)

    async def die(sender, letters):
        os.kill(os.getpid(), signal.SIGKILL)

    Event.fingerprint, ingest.admit, ingest.send_dead_letters = other, fussy, die


if __name__ == "__main__":
    sys.path[0] = sys.argv.pop(1)
    globals()[sys.argv.pop(1)](Path(sys.path[0]))
    runpy.run_module("allocator", run_name="__main__")
