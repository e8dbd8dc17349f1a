"""Says plainly that Django's models are not here, wherever a module reaches for them."""

from __future__ import annotations

import importlib.abc
from typing import Any

PACKAGES = ("django.db", "django.core", "data", "systems.models", "systems.db")
METHODS = (
    "facade",
    "get_facade",
    "get_instance",
    "get_instance_by_id",
    "get_instances",
    "search_instances",
    "save_instance",
    "remove_instance",
    "check_available",
)


class NeedsModels(Exception):
    def __init__(self, name: str) -> None:
        super().__init__(
            f"`{name}` needs Django's models, which Gristmill does not have; "
            "a command reaches rows with `self.exec_local('TYPE list', {...})`"
        )


class Finder(importlib.abc.MetaPathFinder):
    """It is asked last, so a package of such a name that does exist is still found."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> None:
        if name in PACKAGES:
            raise NeedsModels(name)
