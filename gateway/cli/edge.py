"""`relevo edge`."""

from pathlib import Path
from typing import Annotated

import typer


def edge(
    config: Annotated[
        Path, typer.Option(help="A TOML file: the site, its broker, meter and controller.")
    ] = Path("edge.toml"),
    log_level: Annotated[
        str | None, typer.Option(help="debug, info, warning or error.", show_default="info")
    ] = None,
    log_format: Annotated[
        str | None, typer.Option(help="auto, json or text.", show_default="auto")
    ] = None,
) -> None:
    """Run at a site: read its meter, buffer on disk, publish, and hand orders to its controller."""
    import asyncio
    import logging

    from gateway.edge import agent
    from gateway.edge.config import load
    from gateway.runtime import logs, settings

    chosen = load(config)
    logs.configure(settings.load(log_level=log_level, log_format=log_format), "edge")
    logging.getLogger("httpx").setLevel(logging.WARNING)
    asyncio.run(agent.run(chosen))
