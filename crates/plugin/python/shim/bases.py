"""The classes that a provider inherits from."""

from __future__ import annotations

import importlib
import importlib.util
from collections.abc import Iterable
from typing import Any

from shim.command import Command

# For each provider of the plugin at hand, its `bases` and `mixins`.
parents: dict[str, Any] = {}


class Plugin:
    command: Command
    config: dict[str, Any]
    meta: dict[str, Any]
    name: str
    id: str

    def __init__(self, *_: Any, **__: Any) -> None:
        """Its attributes are set before this is called, so any arguments will do."""


class Source(Plugin):
    page_count = 100
    state_id: str

    def load(self) -> Any:
        return None

    def load_contexts(self) -> Iterable[Any]:
        return ["all"]

    def load_item(self, item: Any, context: Any) -> Any:
        return item


class Validator(Plugin):
    reasons: list[str]

    def warning(self, message: Any) -> None:
        self.reasons.append(str(message))


class Formatter(Plugin):
    def error(self, message: Any) -> None:
        self.command.error(message)


class NoResult(Exception):
    """Ends a calculation for one row, with null."""


class Calculation(Plugin):
    def check(self, *values: Any) -> bool:
        return all(value is not None for value in values)

    def set_null(self) -> None:
        raise NoResult

    def valid_list(self, values: Any) -> bool:
        least = getattr(self, "field_min_values", None) or 1
        return sum(value is not None for value in values or []) >= least

    def prepare_list(self, values: Any) -> list[Any]:
        if not self.valid_list(values):
            raise NoResult
        known = [value for value in values if value is not None]
        return known[::-1] if getattr(self, "field_reverse", False) else known


KINDS = {
    "source": Source,
    "validator": Validator,
    "formatter": Formatter,
    "calculation": Calculation,
}


def base_of(plugin: str, name: str) -> type:
    """Zimagi's `BaseProvider`: the provider's mixins, then its nearest base that has code."""
    lineage = parents.get(name, {"bases": [], "mixins": []})
    base: type = KINDS.get(plugin, Plugin)
    if plugin not in KINDS and importlib.util.find_spec(f"plugins.{plugin}.base"):
        base = getattr(importlib.import_module(f"plugins.{plugin}.base"), "BaseProvider", base)
    for other in lineage["bases"]:
        if importlib.util.find_spec(f"plugins.{plugin}.{other}"):
            base = importlib.import_module(f"plugins.{plugin}.{other}").Provider
            break
    mixins = [_mixin(mixin, title) for mixin, title in lineage["mixins"]]
    new = [mixin for mixin in mixins if mixin and not issubclass(base, mixin)]
    return type(f"{name}_base", (*new, base), {})


def plugin_base(plugin: str) -> type:
    """Zimagi's `BasePlugin`, for the `base.py` of a module's own type of plugin."""
    return Plugin


def mixin_base(name: str) -> type:
    """Zimagi's `ProviderMixin`."""
    return type(f"{name}_base", (), {})


def _mixin(name: str, title: str | None) -> type | None:
    """A mixin may only declare options, and have no code."""
    path = f"plugins.mixins.{name}"
    if title and importlib.util.find_spec("plugins.mixins") and importlib.util.find_spec(path):
        found: type = getattr(importlib.import_module(path), title)
        return found
    return None
