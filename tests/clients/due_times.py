"""Prints, as JSON, when daily schedules are due around the coming changes of some zones' clocks.

A time of day is due at the first minute at which the clock shows that time or a later one.
"""

import json
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

DAY, MINUTE = timedelta(days=1), timedelta(minutes=1)


def eves(zone):
    """For each of the next two changes, a day from which three days span it."""
    start = datetime.now(UTC) + 4 * DAY
    days = (start + count * DAY for count in range(366))
    changing = (day for day in days if offset(day, zone) != offset(day + DAY, zone))
    return [datetime.combine(day.astimezone(zone).date(), time(), zone) for day in changing][:2]


def offset(moment, zone):
    return moment.astimezone(zone).utcoffset()


def due(wall, zone):
    moment = wall.replace(tzinfo=UTC) - DAY
    while moment.astimezone(zone).replace(tzinfo=None) < wall:
        moment += MINUTE
    return moment.astimezone(zone).isoformat()


cases = []
for name in ["America/New_York", "Europe/Oslo", "Australia/Lord_Howe"]:
    zone = ZoneInfo(name)
    for eve in eves(zone):
        for clock in [time(1, 45), time(2, 15)]:
            first = datetime.combine(eve.date(), clock)
            cases.append(
                {
                    "zone": name,
                    "when": f"{clock.minute} {clock.hour} * * *",
                    "begin": eve.date().isoformat(),
                    "next": [due(first + count * DAY, zone) for count in range(3)],
                }
            )
print(json.dumps(cases))
