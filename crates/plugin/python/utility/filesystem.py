"""Whole files. The YAML helpers need PyYAML among the module's requirements."""

from __future__ import annotations

import importlib
from pathlib import Path
from typing import Any


def create_dir(path: str) -> None:
    Path(path).mkdir(parents=True, exist_ok=True)


def load_file(path: str, binary: bool = False) -> str | bytes | None:
    file = Path(path)
    if not file.is_file():
        return None
    return file.read_bytes() if binary else file.read_text(encoding="utf-8")


def save_file(path: str, content: str | bytes, binary: bool = False, append: bool = False) -> None:
    with open(path, "ab" if append else "wb") as file:
        file.write(content.encode() if isinstance(content, str) else content)


def remove_file(path: str) -> None:
    Path(path).unlink(missing_ok=True)


def load_yaml(path: str) -> Any:
    return importlib.import_module("yaml").safe_load(load_file(path) or "")


def save_yaml(path: str, value: Any) -> None:
    save_file(path, importlib.import_module("yaml").safe_dump(value, sort_keys=False))
