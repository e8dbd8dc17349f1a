"""Sends what a source's `load_item` returns, in any of the shapes that Zimagi has allowed."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

from shim.channel import Channel, encode

BATCH_BYTES = 256 << 10
BATCH_SECONDS = 0.5


class Batcher:
    """Rows are encoded as they come, since a provider may use one object for them all."""

    def __init__(self, channel: Channel, **header: Any) -> None:
        self._channel = channel
        self._start = encode({**header, "rows": []})[:-2]
        self._rows: list[str] = []
        self._bytes = 0
        self._sent = time.monotonic()

    def add(self, row: Any) -> None:
        self._rows.append(encode(row))
        self._bytes += len(self._rows[-1])
        if self._bytes > BATCH_BYTES or time.monotonic() - self._sent > BATCH_SECONDS:
            self.flush()

    def flush(self) -> None:
        self._channel.send_text(f"{self._start}{','.join(self._rows)}]}}")
        self._rows, self._bytes, self._sent = [], 0, time.monotonic()


class SourceRows:
    def __init__(self, channel: Channel, provider: Any, series: list[str]) -> None:
        self._channel = channel
        self._provider = provider
        self._series = series
        self._batchers: dict[str | None, Batcher] = {}

    @cached_property
    def _columns(self) -> Any:
        return self._provider.item_columns()

    def add(self, item: Any) -> None:
        for series, row in self._rows_of(_as_map(item)):
            if row is None or len(row) == 0:
                continue
            if series not in self._batchers:
                self._batchers[series] = Batcher(self._channel, series=series)
            self._batchers[series].add(self._named(series, _as_map(row)))

    def flush(self) -> None:
        for batcher in self._batchers.values():
            batcher.flush()

    def _rows_of(self, item: Any) -> Iterator[tuple[str | None, Any]]:
        has_series = (
            isinstance(item, Mapping)
            and any(name in item for name in self._series)
            and all(rows is None or _is_row(rows) for rows in item.values())
        )
        if not has_series:
            yield None, item
            return
        for series, rows in item.items():
            is_many = isinstance(rows, (list, tuple)) and all(map(_is_row, rows))
            yield from ((series, row) for row in (rows if is_many else [rows]))

    def _named(self, series: str | None, row: Any) -> Any:
        if isinstance(row, Mapping):
            return row
        columns = self._columns[series] if isinstance(self._columns, Mapping) else self._columns
        if len(row) != len(columns):
            raise ValueError(f"a row has {len(row)} values, and item_columns names {len(columns)}")
        return {column: row[at] for at, column in enumerate(columns)}


def _as_map(row: Any) -> Any:
    """A pandas Series, or one of Zimagi's collections, as a map."""
    for method in ("export", "to_dict"):
        if callable(getattr(type(row), method, None)):
            return getattr(row, method)()
    return row


def _is_row(value: Any) -> bool:
    return isinstance(_as_map(value), (Mapping, list, tuple))
