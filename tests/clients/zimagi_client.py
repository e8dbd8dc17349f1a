"""Evaluates expressions with Zimagi's own client, and prints their values as one JSON array.

Usage: zimagi_client.py EXPRESSION...

With DATA_URL, `client` is the data client. Otherwise it is the command client.
"""

import json
import os
import sys
from urllib.parse import urlsplit

import zimagi


def evaluate(expression):
    try:
        return eval(expression, {"client": client})
    except (zimagi.ResponseError, zimagi.ParseError) as error:
        return {"raised": str(error)}


url = urlsplit(os.environ.get("DATA_URL") or os.environ["GRISTMILL_URL"])
kind = zimagi.DataClient if "DATA_URL" in os.environ else zimagi.CommandClient
client = kind(
    protocol=url.scheme,
    host=url.hostname,
    port=url.port,
    user="admin",
    token=os.environ["GRISTMILL_TOKEN"],
)
print(json.dumps([evaluate(expression) for expression in sys.argv[1:]]))
