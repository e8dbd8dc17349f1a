"""Times, in UTC."""

from __future__ import annotations

import calendar
import datetime as clock
from typing import Any

MONTHS = {"months": 1, "years": 12}


class Time:
    def __init__(self, date_format: str = "%Y-%m-%d", time_format: str = "", **_: Any) -> None:
        self.date_format = date_format
        self.time_format = time_format or f"{date_format}T%H:%M:%S"

    @property
    def now(self) -> clock.datetime:
        return self.to_datetime(clock.datetime.now().astimezone())

    @property
    def now_string(self) -> str:
        return self.to_string(self.now)

    @property
    def now_date_string(self) -> str:
        return self.to_date_string(self.now)

    def to_datetime(self, value: Any) -> clock.datetime:
        utc = clock.timezone(clock.timedelta())
        if not isinstance(value, str):
            value = value.isoformat()
        try:
            moment = clock.datetime.fromisoformat(value.replace("Z", "+00:00"))
        except ValueError:
            form = self.time_format if ":" in value else self.date_format
            moment = clock.datetime.strptime(value, form)
        return moment.astimezone(utc) if moment.tzinfo else moment.replace(tzinfo=utc)

    def to_string(self, value: Any) -> str:
        return self.to_datetime(value).strftime(self.time_format)

    def to_date_string(self, value: Any) -> str:
        return self.to_datetime(value).strftime(self.date_format)

    def shift(
        self, value: Any, units: int, unit_type: str = "days", to_string: bool = False
    ) -> Any:
        moment = self.to_datetime(value)
        if unit_type in MONTHS:
            year, month = divmod(
                moment.year * 12 + moment.month - 1 + units * MONTHS[unit_type], 12
            )
            day = min(moment.day, calendar.monthrange(year, month + 1)[1])
            moment = moment.replace(year=year, month=month + 1, day=day)
        else:
            moment += clock.timedelta(**{unit_type: units})
        return self.to_string(moment) if to_string else moment

    def distance(
        self, start: Any, end: Any, unit_type: str = "days", include_direction: bool = False
    ) -> int:
        first, last = sorted([self.to_datetime(start), self.to_datetime(end)])
        if unit_type in MONTHS:
            months = (last.year - first.year) * 12 + last.month - first.month
            units = (months - (self.shift(first, months, "months") > last)) // MONTHS[unit_type]
        else:
            units = (last - first) // clock.timedelta(**{unit_type: 1})
        return -units if include_direction and first != self.to_datetime(start) else int(units)
