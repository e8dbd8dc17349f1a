"""The packages that Zimagi shares between its core and all modules, and its settings."""

from __future__ import annotations

import json
import os
import runpy
import sys
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

import utility

from shim import bases, commands, models

folders: list[str] = []
settings = types.SimpleNamespace(
    DEBUG=False,
    TIME_ZONE="UTC",
    DEFAULT_DATE_FORMAT="%Y-%m-%d",
    DEFAULT_TIME_FORMAT="%Y-%m-%dT%H:%M:%S",
)


def _reader(convert: Callable[[str], Any], usual: Any) -> Any:
    def read(name: str, default: Any = usual) -> Any:
        return convert(os.environ[name]) if name in os.environ else default

    return staticmethod(read)


class Config:
    """How a module's `django.py` reads environment variables."""

    value = _reader(str, None)
    string = _reader(str, "")
    integer = _reader(int, 0)
    decimal = _reader(float, 0.0)
    boolean = _reader(lambda text: text.lower() in ("true", "yes", "on", "1"), False)
    list = _reader(lambda text: json.loads(text) if text[:1] == "[" else text.split(","), [])
    dict = _reader(json.loads, {})


def _add(name: str, path: list[str] | None = None, **members: Any) -> None:
    module = sys.modules[name] = types.ModuleType(name)
    vars(module).update(members, __path__=path or [])
    parent, _, own = name.rpartition(".")
    if parent:
        if parent not in sys.modules:
            _add(parent)
        setattr(sys.modules[parent], own, module)


def prepare(layout: dict[str, Any]) -> None:
    """`layout["folders"]` has dependencies first, and a dependent's file hides theirs."""
    folders.extend(os.path.normpath(folder) for folder in layout["folders"])
    bases.parents.update(layout["parents"])

    def shared(name: str) -> list[str]:
        return [os.path.join(folder, name) for folder in reversed(folders)]

    utility.__path__.extend(shared("utility"))
    _add("plugins", shared("plugins"))
    _add("commands", shared("commands"))
    _add(
        "systems.plugins.index",
        BaseProvider=bases.base_of,
        BasePlugin=bases.plugin_base,
        ProviderMixin=bases.mixin_base,
    )
    whole, part = commands.base_of, commands.part_base
    _add("systems.commands.index", Command=whole, Agent=whole, BaseCommand=part, CommandMixin=part)
    sys.meta_path.append(models.Finder())
    _add("settings.config", Config=Config)
    _add("django.conf", settings=settings)
    for file in (Path(folder, "django.py") for folder in folders):
        if file.is_file():
            names = runpy.run_path(str(file))
            vars(settings).update({name: names[name] for name in names if name.isupper()})
