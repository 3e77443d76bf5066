"""Print the OpenAPI document of a sandbox: `python scripts/openapi.py > FILE`."""

import asyncio
import json
import sys

from simulators import sandbox
from simulators.client import Api


async def main() -> None:
    async with sandbox.start() as server, Api(server.connection) as api:
        document = await api.call("GET", f"{server.connection.url}/openapi.json")
    sys.stdout.write(json.dumps(document, indent=1, sort_keys=True) + "\n")


asyncio.run(main())
