"""Runs one of Zimagi's Python providers over Gristmill's provider protocol."""

import json
import logging
import sys
import traceback

from shim import calls, namespace
from shim.channel import Channel
from shim.command import CommandError
from shim.models import NeedsModels


def main() -> int:
    channel = Channel()
    logging.basicConfig(level=logging.WARNING, format="%(message)s")
    try:
        layout = json.loads(sys.argv[1])
        namespace.prepare(layout)
        calls.serve(channel, layout)
    except (CommandError, NeedsModels) as error:
        channel.send({"error": str(error)})
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if frame.filename.startswith(tuple(namespace.folders))]
        place = f" ({own[-1].filename}, line {own[-1].lineno})" if own else ""
        channel.send({"log": traceback.format_exc().rstrip()})
        channel.send({"error": f"{type(error).__name__}: {error}{place}"})
    else:
        return 0
    return 1


if __name__ == "__main__":
    sys.exit(main())
