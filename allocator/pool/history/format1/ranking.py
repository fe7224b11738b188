"""How format 1 ranked, where that differs. Stored history depends on it, so it never changes."""

import unicodedata

from allocator.policy.conditions import Condition, Predicate
from allocator.policy.fields import Sent, Value, show
from allocator.policy.lookups import Lookup
from allocator.policy.ranking import Ranking


class Format1Ranking(Ranking):
    """Text matches in its exact case. Lookups run once, in stored order, on the whole key."""

    def compile(self, condition: Condition) -> Predicate:
        return condition.compile(self.policy.declared, fold=str)

    def _find(self, lookup: Lookup, key: Value) -> Value | None:
        return lookup.rows.get(unicodedata.normalize("NFC", "".join(show(key).split()).casefold()))

    def _look_up(self, known: dict[str, Value | None], values: Sent) -> None:
        for name, lookup in self.policy.lookups.items():
            key = None if name in values else known.get(lookup.source)
            if key is not None and (found := self._find(lookup, key)) is not None:
                known[name] = self.policy.declared[name].read(found)
