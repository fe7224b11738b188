"""Instants, as whole microseconds since 1970 in UTC."""

import re
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any

from pydantic import AwareDatetime, BeforeValidator

NEVER = -(2**62)
"""Earlier than any event."""
ON_RECEIPT = 2**62
"""The time of an event that gives none. Like any future time, it counts as that of receipt."""
HOUR = 3_600_000_000
DAY = 24 * HOUR

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LEAP_SECOND = re.compile(r"(?<=[Tt ]\d\d:\d\d:)60(\.\d+)?")
_TICK = timedelta(microseconds=1)
_RANGE = [(end.replace(tzinfo=UTC) - _EPOCH) // _TICK for end in (datetime.min, datetime.max)]


def _rfc_3339(value: Any) -> str:
    # Pydantic would read a bare number as seconds or milliseconds, by a guess.
    if not isinstance(value, str) or value[4:5] != "-":
        raise ValueError("should be an RFC 3339 time such as 2026-03-01T10:15:00Z")
    return _LEAP_SECOND.sub("59.999999", value) if value[17:19] == "60" else value


Time = Annotated[AwareDatetime, BeforeValidator(_rfc_3339)]


def to_micros(moment: datetime) -> int:
    return (moment - _EPOCH) // _TICK


def from_text(text: str) -> int:
    """Reads what `to_text` or a validated event wrote."""
    return to_micros(datetime.fromisoformat(text))


def to_text(micros: int) -> str:
    """RFC 3339, in UTC."""
    moment = _EPOCH + min(max(micros, _RANGE[0]), _RANGE[1]) * _TICK
    return moment.isoformat().replace("+00:00", "Z")
