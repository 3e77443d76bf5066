"""What any release stored opens in this one, and gives the same answers."""

import json
from pathlib import Path

import pytest

from tests.support.in_process import relevo
from tests.support.server import Server

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/backup.zip"))
GROWING = ("/audit", "/tokens", "/events", "/alarms")  # a start adds to these


def without_additions(now, then):
    if isinstance(now, dict) and isinstance(then, dict):
        return {key: without_additions(now[key], then[key]) for key in then if key in now}
    if isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        return list(map(without_additions, now, then))
    return now


def test_the_first_release_is_recorded():
    assert "0.1.0" in [release.name for release in RELEASES]


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_a_release_opens_and_answers_as_it_did(release, tmp_path):
    restored = relevo("restore", release / "backup.zip", "--data-dir", tmp_path / "data")
    assert restored.code == 0, restored.err
    with Server(tmp_path / "data") as server:
        for path, then in json.loads((release / "answers.json").read_text()).items():
            now = server.admin.ok("GET", path)
            if path in GROWING:
                del now["items"][len(then["items"]) :]
            assert without_additions(now, then) == then, path
