"""The class that a module's own commands inherit from, and that its tasks get as `command`."""

from __future__ import annotations

import importlib
import importlib.util
import inspect
import json
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from utility.data import Collection

from shim import bases
from shim.channel import Channel, plain
from shim.command import Command, CommandError
from shim.models import NeedsModels


class Options:
    def __init__(self, values: dict[str, Any]) -> None:
        self._values = values

    def get(self, name: str, default: Any = None) -> Any:
        value = self._values.get(name)
        return default if value is None else value

    def add(self, name: str, value: Any) -> None:
        self._values[name] = value

    def export(self) -> dict[str, Any]:
        return dict(self._values)


class Remote:
    """Another provider, which runs in a process of its own."""

    def __init__(self, ask: Callable[[dict[str, Any]], Any], address: dict[str, Any]) -> None:
        self._ask = ask
        self._address = address

    def __getattr__(self, method: str) -> Callable[..., Any]:
        def call(*arguments: Any, **keywords: Any) -> Any:
            request = {"method": method, "arguments": arguments, "keywords": keywords}
            return self._ask({**self._address, **request})

        return call


class Action(Command):
    def __init__(self, channel: Channel, start: dict[str, Any], options: dict[str, Any]) -> None:
        super().__init__(channel)
        self.options = Options(options)
        self.active_user = Collection(name=start["user"])
        self._types = start["types"]

    def exec(self) -> Any:
        self.error("its class has no method `exec`")

    def data(self, label: Any, value: Any = "", name: Any = None, *_: Any, **__: Any) -> None:
        super().data(label, value)
        if name:
            self.silent_data(name, value)

    def silent_data(self, name: str, value: Any) -> None:
        self._channel.send({"data": name, "value": value})

    def table(self, rows: Any, name: Any = None, *_: Any, **__: Any) -> None:
        self.info("\n".join("  ".join(str(cell) for cell in row) for row in rows))
        if name:
            self.silent_data(name, rows)

    def get_config(self, name: str, default: Any = None, required: bool = False) -> Any:
        answer = self._channel.ask({"get_config": name})
        if required and "value" not in answer:
            self.error(f"there is no config `{name}` that {self.active_user.name} may read")
        return answer.get("value", default)

    def set_config(self, name: str, value: Any) -> None:
        stored = {"config_value": json.dumps(plain(value)), "config_value_type": "json"}
        self.exec_local("core config save", {"config_key": name, **stored})

    def exec_local(self, name: str, options: Any = None, *_: Any, **__: Any) -> Any:
        """Runs a command with the caller's rights, and returns its JSON result."""
        return self._ask({"run": name, "options": options or {}})

    def get_provider(self, plugin: str, name: str, *_: Any, **options: Any) -> Remote:
        return Remote(self._ask, {"ask": plugin, "name": name, "options": options})

    def run_list(self, items: Iterable[Any], callback: Any, *more: Any, **named: Any) -> Any:
        done = [Collection(result=callback(item, *more, **named)) for item in items]
        return Collection(data=done, errors=[], aborted=False)

    def send(self, channel: str, message: Any, *_: Any, **__: Any) -> None:
        text = message if isinstance(message, str) else json.dumps(plain(message))
        self.exec_local(
            "core send", {"communication_channel": channel, "communication_message": text}
        )

    def submit(self, *_: Any, **__: Any) -> None:
        self.error("there is no `submit`; use `exec_local`, or `send` and `listen`")

    def listen(
        self, channel: str, timeout: float = 0, state_key: Any = None, **_: Any
    ) -> Iterator[Any]:
        """With a `state_key`, a message counts as heard once the loop has asked for the next."""
        state = f"listen:{channel}:{state_key}"
        after = self.get_state(state) if state_key else None
        if after is None:
            known = self.exec_local("core channel list")
            after = next((each["position"] for each in known if each["name"] == channel), 0)
        end = time.monotonic() + timeout
        while True:
            if state_key:
                self.set_state(state, after)
            left = max(end - time.monotonic(), 0.001) if timeout else 0
            options = {"after": after, "limit": 1, "communication_timeout": f"{left:.3f}"}
            heard = self.exec_local("core listen", {"communication_channel": channel, **options})
            if not heard:
                return
            after, post = heard[0]["position"], heard[0]
            yield Collection(message=post["message"], sender=post["sender"], time=post["sent"])

    def _ask(self, request: dict[str, Any]) -> Any:
        answer = self._channel.ask(request)
        if "error" in answer:
            raise CommandError(answer["error"]["cause"])
        return answer["result"]

    def __getattr__(self, name: str) -> Any:
        own = vars(self)
        if "options" in own and name in own["options"].export():
            return own["options"].get(name)
        if name.startswith("_") and name[1:] in own.get("_types", []):
            raise NeedsModels(f"command.{name}")
        return self._lacks(name)


def own_class(module: Any, parent: type) -> type:
    """The last one that the module itself defines."""
    classes = [each for each in vars(module).values() if inspect.isclass(each)]
    own = [
        each for each in classes if each.__module__ == module.__name__ and issubclass(each, parent)
    ]
    if not own:
        raise CommandError(
            f"{module.__file__} defines no class on what `systems.commands.index` gives"
        )
    return own[-1]


class Part:
    """What a command base or mixin inherits from."""


def part_base(name: str) -> type:
    """Zimagi's `BaseCommand` and `CommandMixin`."""
    return Part


def base_of(name: str) -> type:
    """Zimagi's `Command` and `Agent`: those of its mixins and bases that have code."""
    lineage = next(iter(bases.parents.values()))["mixins"]
    paths = [f"commands.{path.replace('/', '.')}" for path, _ in lineage]
    found = [
        path
        for path in paths
        if all(map(importlib.util.find_spec, (path.rpartition(".")[0], path)))
    ]
    parts = [own_class(importlib.import_module(path), Part) for path in found]
    return type(f"{name}_base", (*parts, Action), {})
