"""The results of `allocate`, as tables, spreadsheets and JSON."""

import itertools
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import TypeVar

import numpy as np
from rich.cells import cell_len

from allocator.allocation.one_round import Allocation
from allocator.allocation.outcomes import outcomes, workings
from allocator.cli.inputs.rosters import writing
from allocator.cli.output.printing import complain, plain, print_json, print_table, say
from allocator.cli.output.stages import counted, stage
from allocator.files import BadInput
from allocator.policy.fields import show
from allocator.pool.view import View
from allocator.roster.reading import Roster
from allocator.roster.similar_ids import some_of
from allocator.roster.writing import (
    PAGE_WIDTH,
    Column,
    Worksheet,
    as_written,
    write_csv,
    write_xlsx,
)
from allocator.tables.grid import MOST_ROWS

Table = dict[str, Column]
"""By heading."""
Item = TypeVar("Item")
_BLOCK = 2_000
_CUTOFFS = ("category", "units", "assigned", "spillover", "cutoff rank", "cutoff")
_SITES = ("site", "units", "assigned", "came from elsewhere", "went elsewhere")


class Results:
    """All that is shown of a round. It is worked out at once, while the pool stands before it."""

    def __init__(self, allocation: Allocation, roster: Roster, tabled: bool) -> None:
        self._roster, self._round, pool = roster, allocation.round, allocation.pool
        self._policy, self._assignments = pool.policy, allocation.assignments
        self._sites = self._at_sites(View(pool))
        self._incomplete = sorted(View(pool).incomplete())
        self._workings = workings(pool, roster.patients, roster.values)
        self._written = lru_cache(2**16, typed=True)(as_written)
        if tabled:
            self._outcomes = outcomes(allocation, roster.patients)

    def warn(self) -> None:
        if names := self._incomplete:
            complain(f"{len(names):,} incomplete, so not ranked: {some_of(names)}")
        unvalued: dict[str, list[str]] = {}
        unranked = set(self._incomplete)
        for patient, working in zip(self._roster.patients, self._workings, strict=True):
            for name, why in working.unvalued.items():
                if name in self._policy.lookups or patient not in unranked:
                    unvalued.setdefault(name, []).append(f"{patient} ({why})")
        for name, patients in unvalued.items():
            complain(f"{len(patients):,} with no {name}: {some_of(patients)}")

    def _tables(self, start: int = 0, stop: int | None = None) -> tuple[Table, Table]:
        """Some rows of the outcomes, which have the winners first, and of the roster's columns."""
        policy, found = self._policy, self._outcomes
        rows = found.rows[start:stop]
        indices = rows.tolist()

        def picked(column: Sequence[Item]) -> list[Item]:
            return list(map(column.__getitem__, indices))

        names = [category.name for category in policy.categories]
        draws = [f"lottery in {name}" for name in names if policy.lottery.per_category]
        ranks, tickets, nothing = found.ranks[:, rows], found.tickets[:, rows], np.array(None)
        derived, _, notes = zip(*picked(self._workings), strict=True)
        headings = [
            *("patient", "outcome", "category"),
            *["served at"] * bool(policy.sites),
            *(f"rank in {name}" for name in names),
            *(*policy.lookups, *policy.scores, *draws, "lottery", "note"),
        ]
        columns: list[Column] = [
            picked(self._roster.patients),
            found.statuses[rows].tolist(),
            found.categories[rows].tolist(),
            *[found.sites[rows].tolist()] * bool(policy.sites),
            *np.where(ranks > 0, ranks, nothing).tolist(),
            *zip(*derived, strict=True),
            *np.where(np.isnan(tickets), nothing, tickets).tolist(),
            notes,
        ]
        table: Table = {}
        own: Table = {}
        for heading, column in zip(headings, columns, strict=True):
            table[_unused(heading, table, "policy")] = column
        for heading, cells in self._roster.columns:
            own[_unused(heading, [*table, *own], "roster")] = list(
                map(self._written, picked(cells))
            )
        return table, own

    def _cutoffs(self) -> list[Sequence[object]]:
        spilled = Counter(award.category for award in self._round.awards if award.spillover)
        rows: list[Sequence[object]] = []
        for result in self._round.categories:
            reachable = " and can reach a unit" * bool(self._policy.sites)
            rank, words = None, f"none: all who qualify{reachable} are served"
            if result.cutoff:
                rank = result.cutoff.rank
                values = result.cutoff.values.items()
                words = ", ".join(f"{k} {'unknown' if v is None else show(v)}" for k, v in values)
            counts = result.free, result.assigned, spilled[result.name]
            rows.append((result.name, *counts, rank, words or "no units"))
        return rows

    def _at_sites(self, view: View) -> list[Sequence[object]]:
        """Gives a row for each of the pool's sites."""
        awards = self._round.awards if self._policy.sites else []
        homes = [patient.site for patient in view.patients(award.patient for award in awards)]
        moves = [
            (home, one.site) for home, one in zip(homes, awards, strict=True) if home != one.site
        ]
        served = Counter(award.site for award in awards)
        came, went = Counter(site for _, site in moves), Counter(home for home, _ in moves)
        return [(n, site.free, served[n], came[n], went[n]) for n, site in view.sites().items()]

    def print_matching(self) -> None:
        served, results = self._assignments, self._round.categories
        moves = {move.patient: move.category for move in self._round.moves}
        print_json(
            {
                "rule": self._policy.rule,
                "assignments": served,
                "unassigned": [name for name in self._roster.patients if name not in served],
                "cutoffs": {c.name: c.cutoff.model_dump() if c.cutoff else None for c in results},
            }
            | ({"moves": moves} if moves else {})
            | ({"sites": {a.patient: a.site for a in self._round.awards}} if self._sites else {})
        )

    def print_patients(self) -> None:
        """Laid out here, because Rich takes minutes over a long roster."""
        columns: list[Iterable[str]] = []
        for heading, column in self._tables()[0].items():
            texts = ["" if cell is None else plain(_short(cell)) for cell in (heading, *column)]
            sizes = [len(text) if text.isascii() else cell_len(text) for text in texts]
            width = max(sizes)
            pad = str.ljust if any(isinstance(cell, str) for cell in column) else str.rjust
            columns.append([pad(t, width + len(t) - n) for t, n in zip(texts, sizes, strict=True)])
        print("\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True)), end="\n\n")

    def print_summary(self) -> None:
        print_table(_CUTOFFS, self._cutoffs())
        if self._sites:
            say("")
            print_table(_SITES, self._sites)
        say(f"\nPatients: {self._tally()}")

    def _tally(self) -> str:
        tally = Counter(self._outcomes.statuses.tolist())
        counts = ", ".join(f"{count:,} {status}" for status, count in sorted(tally.items()))
        return f"{tally.total():,} ({counts})"

    def write(self, file: Path, about: Mapping[str, str], words: str) -> None:
        """A workbook also gets what the run was, and the policy in words."""
        workbook, count = file.suffix.lower() == ".xlsx", len(self._roster.patients)
        if workbook and count >= MOST_ROWS:
            raise BadInput(f"{file}: a worksheet holds {MOST_ROWS:,} rows; write a CSV file")
        with writing(file), stage("Writing", count) as advance:
            if not workbook:
                parts = (self._tables(start, start + _BLOCK) for start in range(0, count, _BLOCK))
                # Programs may count columns, so the roster's own come last.
                write_csv(file, (table | own for table, own in parts), advance)
                return
            table, own = self._tables()
            first = dict(itertools.islice(table.items(), 3 + bool(self._policy.sites)))
            facts = [*about.items(), ("Patients", self._tally())]
            lines = [*(f"{name}: {fact}" for name, fact in facts), None, *_wrapped(words)]
            cutoffs = zip(_CUTOFFS, zip(*self._cutoffs(), strict=True), strict=True)
            sheets = {
                "patients": Worksheet(first | own | table, marked=len(self._assignments)),
                "cutoffs": Worksheet(dict(cutoffs)),
                "policy": Worksheet({"This allocation, and its policy": lines}),
            }
            if self._sites:
                by_site = zip(_SITES, zip(*self._sites, strict=True), strict=True)
                sheets["sites"] = Worksheet(dict(by_site))
            write_xlsx(file, sheets, lambda rows: counted(rows, advance))


def _wrapped(text: str) -> Iterator[str]:
    for line in text.splitlines():
        indent = " " * (len(line) - len(line.lstrip()) + 2)
        yield from textwrap.wrap(line, PAGE_WIDTH, subsequent_indent=indent) or [""]


def _unused(heading: str, headings: Iterable[str], origin: str) -> str:
    """A spreadsheet finds a column whatever its case."""
    taken = {other.casefold() for other in headings}
    while not heading or heading.casefold() in taken:
        heading = f"{heading} ({origin})".strip()
    return heading


def _short(cell: object) -> str:
    return f"{cell:.8f}" if isinstance(cell, float) else str(cell)
