"""What falls due for which patient, earliest first."""

import heapq
from collections.abc import Callable, Iterator
from typing import Any


class Deadlines:
    """Keeps a heap of deadlines. One that no longer holds is dropped when it reaches the top."""

    def __init__(self, current: Callable[[str], int | None]) -> None:
        """`current` gives a patient's deadline as it is now."""
        self._current = current
        self._heap: list[tuple[int, str]] = []
        self._noted: dict[str, int] = {}

    def note(self, patient: str, deadline: int | None) -> None:
        if deadline is not None and self._noted.get(patient) != deadline:
            self._noted[patient] = deadline
            heapq.heappush(self._heap, (deadline, patient))

    def next(self) -> int | None:
        while self._heap:
            deadline, patient = self._heap[0]
            if self._current(patient) == deadline:
                return deadline
            heapq.heappop(self._heap)
            if self._noted.get(patient) == deadline:
                del self._noted[patient]
        return None

    def until(self, due: int) -> Iterator[tuple[int, str]]:
        """Yields each deadline up to `due`. The caller must end it before asking for the next."""
        while (deadline := self.next()) is not None and deadline <= due:
            yield self._heap[0]

    def take_until(self, due: int) -> list[str]:
        """Removes the deadlines up to `due`, and returns whose they were."""
        patients = []
        for _, patient in self.until(due):
            heapq.heappop(self._heap)
            self._noted.pop(patient, None)
            patients.append(patient)
        return patients

    def dump(self) -> list[tuple[int, str]]:
        return self._heap

    def restore(self, heap: list[list[Any]]) -> None:
        self._heap = [(deadline, patient) for deadline, patient in heap]
