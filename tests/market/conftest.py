import json
from pathlib import Path

import pytest

from tests.support.in_process import relevo


class Market:
    """Runs `relevo market` in a folder of its own. A keyword is a flag with its file's text."""

    def run(self, command, *arguments, **files):
        for name, text in files.items():
            Path(f"{name}.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
            arguments += (f"--{name}", f"{name}.csv")
        return relevo("market", command, *arguments)

    def json(self, command, *arguments, **files):
        result = self.run(command, "--json", *arguments, **files)
        assert result.code == 0, result.err
        return json.loads(result.out)

    def error(self, command, *arguments, **files):
        result = self.run(command, *arguments, **files)
        assert (result.code, result.out) == (2, "")
        return result.err


@pytest.fixture
def market(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(Path(__file__).parents[2] / "examples")
    monkeypatch.chdir(tmp_path)
    return Market()
