"""Maps, lists and JSON."""

from __future__ import annotations

import copy
import hashlib
import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

WORDS = {"null": None, "none": None, "true": True, "false": False}


class Collection:
    """A map that is read by attribute. A name that it lacks is None."""

    def __init__(self, values: Any = None, /, **more: Any) -> None:
        vars(self).update(values or {}, **more)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return None

    def __getitem__(self, name: str) -> Any:
        return vars(self).get(name)

    def __setitem__(self, name: str, value: Any) -> None:
        vars(self)[name] = value

    def __iter__(self) -> Iterator[str]:
        return iter(vars(self))

    def __len__(self) -> int:
        return len(vars(self))

    def __repr__(self) -> str:
        return repr(vars(self))

    def get(self, name: str, default: Any = None) -> Any:
        return vars(self).get(name, default)

    def export(self) -> dict[str, Any]:
        return {name: _exported(value) for name, value in vars(self).items()}


class RecursiveCollection(Collection):
    """The maps within it are collections too."""

    def __init__(self, values: Any = None, /, **more: Any) -> None:
        given = {**(values or {}), **more}
        super().__init__({name: _collected(value) for name, value in given.items()})


def _collected(value: Any) -> Any:
    if isinstance(value, (list, tuple)):
        return [_collected(item) for item in value]
    return RecursiveCollection(value) if isinstance(value, dict) else value


def _exported(value: Any) -> Any:
    if isinstance(value, list):
        return [_exported(item) for item in value]
    return Collection.export(value) if isinstance(value, Collection) else value


def ensure_list(value: Any, preserve_null: bool = False) -> Any:
    if value is None and preserve_null:
        return None
    return list(value) if isinstance(value, (list, tuple)) else [value]


def flatten(values: Any) -> list[Any]:
    if not isinstance(values, (list, tuple)):
        return [values]
    return [leaf for item in values for leaf in flatten(item)]


def clean_dict(values: dict[Any, Any], check_value: Any = None) -> dict[Any, Any]:
    return {name: value for name, value in values.items() if value is not check_value}


def deep_merge(destination: Any, source: Any, **_: Any) -> Any:
    if not (isinstance(destination, dict) and isinstance(source, dict)):
        return copy.deepcopy(source)
    merged = {name: deep_merge(destination.get(name), value) for name, value in source.items()}
    return {**copy.deepcopy(destination), **merged}


def normalize_value(value: Any, strip_quotes: bool = False, parse_json: bool = False) -> Any:
    """Text that spells null, a boolean or an unsigned number becomes that."""
    if isinstance(value, (list, tuple)):
        return [normalize_value(item, strip_quotes, parse_json) for item in value]
    if isinstance(value, dict):
        return {name: normalize_value(value[name], strip_quotes, parse_json) for name in value}
    if not isinstance(value, str):
        return value
    text = value.strip("'\"") if strip_quotes else value
    if text.lower() in WORDS and text in (text.lower(), text.title(), text.upper()):
        return WORDS[text.lower()]
    if re.fullmatch(r"\d+|\d*\.\d+", text):
        return float(text) if "." in text else int(text)
    return json.loads(text) if parse_json and text[:1] in ("[", "{") else text


def prioritize(entries: dict[str, Any], keep_requires: bool = False) -> dict[int, list[str]]:
    """Groups the names by how deep their `requires` go."""

    def depth(name: str) -> int:
        entry = entries[name] if isinstance(entries[name], dict) else {}
        needed: Iterable[str] = ensure_list(entry.get("requires") or [])
        return max((depth(other) + 1 for other in needed if other in entries), default=0)

    depths = {name: depth(name) for name in entries}
    for entry in entries.values():
        if isinstance(entry, dict) and not keep_requires:
            entry.pop("requires", None)
    levels = sorted(set(depths.values()))
    return {level: [name for name in depths if depths[name] == level] for level in levels}


def get_identifier(values: Any) -> str:
    if isinstance(values, dict):
        values = [f"{name}:{value}" for name, value in values.items()]
    parts = sorted(str(value) for value in ensure_list(values))
    return hashlib.sha256("-".join(parts).encode()).hexdigest()


def dump_json(value: Any, **options: Any) -> str:
    def other(item: Any) -> Any:
        return Collection.export(item) if isinstance(item, Collection) else str(item)

    return json.dumps(value, default=other, **options)


def load_json(text: str, **options: Any) -> Any:
    return json.loads(text, **options)
