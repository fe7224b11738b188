"""A time is a whole number of seconds from the moment at which the feed is switched on."""

from datetime import UTC, datetime, timedelta

MINUTE, HOUR, DAY = 60, 3_600, 86_400
FEED_STARTS = datetime(2026, 3, 1, tzinfo=UTC)


def moment(time):
    return FEED_STARTS + timedelta(seconds=time)


def iso(time):
    return moment(time).isoformat()[:19] + "Z"
