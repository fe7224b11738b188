"""`allocator incomplete`."""

import sys
from contextlib import aclosing
from typing import Any

from allocator.cli.inputs.live import copy_of
from allocator.cli.inputs.options import AsJson, PoolArgument
from allocator.cli.output.printing import print_json, print_table
from allocator.cli.servers import talk
from allocator.files import BadInput
from allocator.service.lists.pages import Lists, NoLists, Selection, page_of_copy
from allocator.service.settings import load_settings
from allocator.service.store.link import Link
from allocator.service.store.pools import PoolStore

_WANTED = Selection("to_mend", limit=sys.maxsize // 2)


def incomplete(pool: PoolArgument, as_json: AsJson = False) -> None:
    """List the patients who cannot be ranked, and what each lacks. Needs only Redis."""
    columns = "patient", "attribute", "refused"
    rows = [
        (patient["patient"], lack["attribute"], lack["refused"])
        for patient in talk(_to_mend(pool))
        for lack in patient["missing"]
    ]
    if as_json:
        print_json([dict(zip(columns, row, strict=True)) for row in rows])
    else:
        print_table(columns, rows)


async def _to_mend(pool: str) -> list[dict[str, Any]]:
    settings = load_settings()
    async with aclosing(Link(settings)) as link:
        try:
            return (await Lists(link, pool).page(_WANTED)).patients
        except NoLists:
            # Format 1 stored no lists, so until its upgrade they are made from a replay.
            stored = (await PoolStore(link, pool).state()).steps
            if stored and (copy := await copy_of(link, pool, settings.seed())):
                return page_of_copy(copy, _WANTED).patients
    raise BadInput(f"Redis has no pool {pool!r}")
