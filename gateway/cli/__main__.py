"""`python -m gateway.cli` is the `relevo` command."""

from gateway.cli.main import main

main()
