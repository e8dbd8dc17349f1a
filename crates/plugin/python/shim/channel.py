"""The protocol's lines, and how Python's values are written in them."""

from __future__ import annotations

import base64
import datetime
import json
import math
import os
import threading
from collections.abc import Mapping
from typing import Any


class Channel:
    """It takes over stdin and stdout, so that a provider's `print` goes to stderr."""

    def __init__(self) -> None:
        self._input = os.fdopen(os.dup(0), "rb")
        self._output = os.fdopen(os.dup(1), "wb")
        self._lock = threading.RLock()
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)

    def receive(self) -> Any:
        """None once Gristmill has no more to ask."""
        line = self._input.readline()
        return json.loads(line) if line else None

    def send(self, message: Mapping[str, Any]) -> None:
        self.send_text(encode(message))

    def send_text(self, line: str) -> None:
        with self._lock:
            self._output.write(line.encode() + b"\n")
            self._output.flush()

    def ask(self, message: Mapping[str, Any]) -> Any:
        with self._lock:
            self.send(message)
            return self.receive()


def encode(value: Any) -> str:
    return json.dumps(plain(value), ensure_ascii=False, separators=(",", ":"))


def plain(value: Any) -> Any:
    """The value in JSON's types. Each of pandas' ways to say "missing" is None."""
    if value is None or isinstance(value, (str, int)):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else None if math.isnan(value) else str(value)
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple, set, frozenset)):
        return [plain(item) for item in value]
    kind = type(value).__name__
    if kind in ("NAType", "NaTType") or kind == "datetime64" and str(value) == "NaT":
        return None
    if isinstance(value, (datetime.date, datetime.time)):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        sign = "-" if value < datetime.timedelta() else ""
        return f"{sign}PT{abs(value).total_seconds():.6f}S"
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    if kind in ("datetime64", "Decimal", "UUID"):
        return str(value)
    if kind == "float32":
        return plain(float(str(value)))
    for method in ("export", "tolist"):
        if callable(getattr(value, method, None)):
            return plain(getattr(value, method)())
    raise TypeError(f"a value of the type {kind} cannot be stored")
