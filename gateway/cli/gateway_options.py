"""The options by which a command finds a gateway."""

from pathlib import Path
from typing import Annotated

import typer

DataDir = Annotated[Path | None, typer.Option(help="As for serve.", show_default="relevo-data")]
DatabaseUrl = Annotated[
    str | None, typer.Option(help="An external PostgreSQL, in place of --data-dir.")
]
Config = Annotated[
    Path | None, typer.Option(help="A TOML file of settings.", show_default="relevo.toml")
]
