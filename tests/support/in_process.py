"""Runs the `relevo` command from its entry point, without the cost of a new interpreter."""

import io
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple
from unittest.mock import patch

import pytest

from gateway.cli.main import main


class Result(NamedTuple):
    code: int
    out: str
    err: str


def relevo(*arguments):
    with (
        patch("sys.argv", ["relevo", *map(str, arguments)]),
        redirect_stdout(io.StringIO()) as out,
        redirect_stderr(io.StringIO()) as err,
        pytest.raises(SystemExit) as ended,
    ):
        main()
    return Result(ended.value.code, out.getvalue(), err.getvalue())
