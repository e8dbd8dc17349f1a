"""A provider's `self.command`: messages, state and waiting."""

from __future__ import annotations

import subprocess
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from shim import models
from shim.channel import Channel

ALIVE_EVERY = 0.5


class CommandError(Exception):
    """A failure that the provider reports itself."""


class Command:
    debug = False
    verbosity = 2

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._locks: dict[str, Any] = {}

    def info(self, message: Any, *_: Any, **__: Any) -> None:
        self._channel.send({"log": str(message)})

    notice = success = info

    def data(self, label: Any, value: Any = "", *_: Any, **__: Any) -> None:
        self.info(f"{label}: {value}")

    def warning(self, message: Any, *_: Any, **__: Any) -> None:
        self._channel.send({"log": str(message), "level": "warning"})

    def error(self, message: Any, *_: Any, terminate: bool = True, **__: Any) -> None:
        if terminate:
            raise CommandError(message)
        self.warning(message)

    def sleep(self, seconds: float) -> None:
        """A wait that was meant is no hang, so it does not count toward the timeout."""
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            time.sleep(min(left, ALIVE_EVERY))
            self._channel.send({})

    def get_state(self, name: str, default: Any = None) -> Any:
        return self._channel.ask({"get_state": name}).get("value", default)

    def set_state(self, name: str, value: Any = None) -> None:
        self._channel.send({"set_state": name, "value": value})

    def delete_state(self, name: str, default: Any = None) -> Any:
        value = self.get_state(name, default)
        self._channel.send({"delete_state": name})
        return value

    def run_exclusive(self, name: str, callback: Callable[[], Any], **_: Any) -> Any:
        """Exclusive among this provider's own threads."""
        with self._locks.setdefault(name, threading.RLock()):
            return callback()

    def sh(self, words: Sequence[str], input: str | None = None, **options: Any) -> bool:
        output = None if options.get("display", True) else subprocess.DEVNULL
        done = subprocess.run(words, input=input, text=True, cwd=options.get("cwd"), stdout=output)
        return done.returncode == 0

    def __getattr__(self, name: str) -> Any:
        self._lacks(name)

    def _lacks(self, name: str) -> NoReturn:
        if name in models.METHODS:
            raise models.NeedsModels(f"command.{name}")
        raise AttributeError(f"Gristmill gives providers no `command.{name}`")
