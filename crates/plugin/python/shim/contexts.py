"""Gives a context back to its provider as it was, even in another process."""

from __future__ import annotations

import base64
import pickle
from typing import Any

PICKLED = "pickled by python"


def packed(context: Any) -> Any:
    if _is_json(context):
        return context
    return {"context": repr(context), PICKLED: base64.b64encode(pickle.dumps(context)).decode()}


def unpacked(context: Any) -> Any:
    """Only what `packed` made gets here: a job's context is stored encrypted."""
    if isinstance(context, dict) and PICKLED in context:
        return pickle.loads(base64.b64decode(context[PICKLED]))
    return context


def _is_json(value: Any) -> bool:
    if type(value) is dict:
        names_are_text = all(type(name) is str and name != PICKLED for name in value)
        return names_are_text and all(map(_is_json, value.values()))
    if type(value) is list:
        return all(map(_is_json, value))
    return value is None or type(value) in (str, int, float, bool)
