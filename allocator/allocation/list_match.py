"""Matches the ids on a list to a pool's patients, for `reconcile` and `allocate --history`."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

from allocator.pool.view import PatientView, View
from allocator.roster.similar_ids import likeness


class ListMatch:
    """A list names a patient if it has any of their ids, even one that was merged away."""

    def __init__(
        self,
        view: View,
        listed: Sequence[str],
        spellings: Callable[[str], Iterable[str]] = lambda patient: [patient],
    ) -> None:
        """`spellings` gives the ways in which the list might write one of the pool's ids."""
        self._view, self._spellings = view, spellings
        named = set(view.survivors(listed))
        self._unlisted = [patient for patient in view.ids() if patient not in named]

    def left(self) -> list[PatientView]:
        """Returns the patients who are here according to the pool, and whom the list leaves out."""
        unlisted, occupants = self._view.patients(self._unlisted), self._view.occupants()
        return [one for one in unlisted if one.here_since is not None or one.id in occupants]

    def resembling(self, written: str) -> list[PatientView]:
        """Returns the unlisted patients whom an id that the pool does not know may be meant for."""
        alike = self._by_likeness and self._by_likeness.get(likeness(written))
        return list(self._view.patients(alike or ()))

    @cached_property
    def _by_likeness(self) -> dict[str, dict[str, None]]:
        found: dict[str, dict[str, None]] = defaultdict(dict)
        ids, unlisted = self._view.ids(with_merged=True), set(self._unlisted)
        for name, patient in zip(ids, self._view.survivors(ids), strict=True):
            for spelling in self._spellings(name) if patient in unlisted else ():
                found[likeness(spelling)][patient] = None
        return found
