"""Answers each call of the protocol with the provider's own methods."""

from __future__ import annotations

import datetime
import importlib
import inspect
import re
from typing import Any

from utility.data import Collection
from utility.time import Time

from shim import contexts, namespace
from shim.bases import NoResult
from shim.channel import Channel
from shim.command import Command
from shim.commands import Action, own_class
from shim.rows import Batcher, SourceRows

PROTOCOL = 1
# Not `007` or `1e5`, which are more likely codes.
NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?")
LOOKUP = re.compile(r"@\{?(settings|time)\.(\w+)\}?")
READERS: dict[str, Any] = {
    "date": datetime.date.fromisoformat,
    "datetime": lambda text: datetime.datetime.fromisoformat(text.replace("Z", "+00:00")),
    "decimal": float,
}


def serve(channel: Channel, layout: dict[str, Any]) -> None:
    plugin, name = layout["plugin"], layout["name"]
    calls: Any = Calls(channel, f"plugins.{plugin}.{name}")
    if plugin == "command":
        calls = CommandCalls(channel, f"commands.{name.replace('/', '.')}")
    elif plugin == "settings":
        calls = SettingsCalls()
    while (request := channel.receive()) is not None:
        channel.send({"result": getattr(calls, request["call"])(request)})


class SettingsCalls:
    def start(self, _: dict[str, Any]) -> Any:
        return {"protocol": PROTOCOL}

    def run(self, _: dict[str, Any]) -> Any:
        settings = vars(namespace.settings).items()
        return {
            name: value
            for name, value in settings
            if isinstance(value, (str, int, float, list, dict))
        }


class CommandCalls:
    def __init__(self, channel: Channel, module: str) -> None:
        self._channel = channel
        self._module = module
        self._start: dict[str, Any] = {}

    def start(self, request: dict[str, Any]) -> Any:
        self._start = request
        return {"protocol": PROTOCOL}

    def run(self, request: dict[str, Any]) -> None:
        kind = own_class(importlib.import_module(self._module), Action)
        kind(self._channel, self._start, request["options"]).exec()


class Calls:
    def __init__(self, channel: Channel, module: str) -> None:
        self._channel = channel
        self._module = module
        self._provider: Any = None
        self._series: list[str] = []
        self._keywords: dict[str, Any] = {}
        self._rows: list[list[Any]] = []

    def start(self, request: dict[str, Any]) -> Any:
        kind = importlib.import_module(self._module).Provider
        options = {name: _looked_up(value) for name, value in request["options"].items()}
        config = {**request["spec"], **options}
        command = (
            Action(self._channel, request, {}) if "user" in request else Command(self._channel)
        )
        self._provider = kind.__new__(kind)
        vars(self._provider).update(
            {f"field_{name}": value for name, value in config.items()},
            command=command,
            config=config,
            meta=request["declared"],
            name=request["name"],
            id=request["owner"],
            state_id=request["state_id"],
        )
        # Zimagi gives each kind of provider as many of these as its constructor takes.
        given = [request["type"], request["name"], command, request["owner"], config]
        taken = kind.__init__.__code__.co_argcount - 1
        self._provider.__init__(*(given[:3] + [config] if taken == 4 else given[:taken]))
        self._series = request["series"]
        self._keywords = {name: value for name, value in options.items() if _takes(kind, name)}
        return {"protocol": PROTOCOL}

    def contexts(self, _: dict[str, Any]) -> Any:
        return [contexts.packed(each) for each in self._provider.load_contexts() or []]

    def rows(self, request: dict[str, Any]) -> None:
        provider, context = self._provider, contexts.unpacked(request["context"])
        rows = SourceRows(self._channel, provider, self._series)
        frame = provider.load()
        if frame is not None:
            for row in frame.to_dict("records"):
                rows.add(row)
        else:
            for item in provider.load_items(context) or []:
                rows.add(provider.load_item(item, context))
        rows.flush()

    def validate(self, request: dict[str, Any]) -> Any:
        def verdict(value: Any, record: Any) -> Any:
            self._provider.reasons = []
            passes = _with_record(self._provider.validate, value, record)
            return True if passes else "; ".join(self._provider.reasons) or False

        return [verdict(*pair) for pair in _values_and_records(request)]

    def format(self, request: dict[str, Any]) -> Any:
        return [_with_record(self._provider.format, *pair) for pair in _values_and_records(request)]

    def calculate(self, request: dict[str, Any]) -> Any:
        def result(params: dict[str, Any]) -> Any:
            typed = {name: _typed(params[name], request["types"][name]) for name in params}
            try:
                return self._provider.calc(Collection(**typed))
            except NoResult:
                return None

        return [result(params) for params in request["params"]]

    def call(self, request: dict[str, Any]) -> Any:
        return [self._provider.exec(*each, **self._keywords) for each in request["arguments"]]

    def run(self, request: dict[str, Any]) -> None:
        self._provider.execute(Collection(), request["options"])

    def method(self, request: dict[str, Any]) -> Any:
        method = getattr(self._provider, request["method"])
        return method(*request["arguments"], **request["keywords"])

    def table(self, request: dict[str, Any]) -> None:
        self._rows.extend(request["rows"])

    def process(self, request: dict[str, Any]) -> None:
        pandas = importlib.import_module("pandas")
        columns, types = request["columns"], request["types"]
        rows = [[_typed(row[at], kind) for at, kind in enumerate(types)] for row in self._rows]
        frame = pandas.DataFrame(rows, columns=columns)
        arguments, keywords = request["arguments"], self._keywords
        self._rows = []
        if request["field"] is not None:
            values = self._provider.exec(frame, frame[request["field"]], *arguments, **keywords)
            frame = pandas.DataFrame(index=frame.index).assign(value=values)
        else:
            index = request["index"]
            frame = frame.set_index(index) if index else frame
            frame = self._provider.exec(frame, *arguments, **keywords)
            frame = frame.reset_index(drop=not any(frame.index.names))
        batcher = Batcher(self._channel, columns=[str(name) for name in frame.columns])
        for row in frame.itertuples(index=False, name=None):
            batcher.add(row)
        batcher.flush()


def _looked_up(value: Any) -> Any:
    found = LOOKUP.fullmatch(value) if isinstance(value, str) else None
    if not found:
        return value
    return getattr(namespace.settings if found[1] == "settings" else Time(), found[2])


def _takes(kind: Any, name: str) -> bool:
    """Whether its `exec` takes this option as a keyword, beside reading it as a field."""
    parameters = inspect.signature(kind.exec).parameters if hasattr(kind, "exec") else None
    return any(
        each.name == name or each.kind == each.VAR_KEYWORD for each in (parameters or {}).values()
    )


def _typed(value: Any, kind: str) -> Any:
    if isinstance(value, list):
        return [_typed(item, kind) for item in value]
    return READERS[kind](value) if value is not None and kind in READERS else value


def _with_record(method: Any, value: Any, record: Any) -> Any:
    """Early versions of Zimagi passed no record."""
    return method(value) if method.__code__.co_argcount == 2 else method(value, record)


def _values_and_records(request: dict[str, Any]) -> list[tuple[Any, Any]]:
    """Zimagi reads CSV with pandas, so its providers expect a column of numbers to hold numbers."""
    values, records = request["values"], request["records"]
    if request["untyped"]:
        values = _as_numbers(values)
        for name in records[0] if records else []:
            for at, value in enumerate(_as_numbers([record.get(name) for record in records])):
                records[at][name] = value
    return [(value, records[at]) for at, value in enumerate(values)]


def _as_numbers(values: list[Any]) -> list[Any]:
    if not all(text is None or isinstance(text, str) and NUMBER.fullmatch(text) for text in values):
        return values
    return [text and (float(text) if "." in text else int(text)) for text in values]
