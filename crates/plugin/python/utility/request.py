"""Requests."""

from __future__ import annotations

import importlib
import ssl
from typing import Any

# OpenSSL's, which Python names only from 3.12.
LEGACY_SERVER_CONNECT = 0x4


def request_legacy_session() -> Any:
    """A `requests` session for servers that lack secure renegotiation."""
    requests = importlib.import_module("requests")
    context = ssl.create_default_context()
    context.options |= LEGACY_SERVER_CONNECT
    adapter = requests.adapters.HTTPAdapter()
    adapter.poolmanager.connection_pool_kw["ssl_context"] = context
    session = requests.Session()
    session.mount("https://", adapter)
    return session
