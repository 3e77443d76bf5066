"""The HTTP interface keeps its released promises, and no request makes it fail."""

import copy
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.compatibility import breaks
from tests.support.server import Server
from tests.support.world import World

RELEASED = sorted((Path(__file__).parents[1] / "releases").glob("*/openapi.json"))
IN_THE_CHANGELOG = {"0.1.0": ["POST /api/v1/sites request.items has a tighter maxItems"]}
EXAMPLES = os.environ.get("SCHEMATHESIS_EXAMPLES", "1")  # for each operation


@pytest.mark.parametrize("file", RELEASED, ids=lambda file: file.parent.name)
def test_each_released_document_still_holds(sandbox, file):
    found = breaks(json.loads(file.read_text()), sandbox.get("/openapi.json").json())
    assert found == IN_THE_CHANGELOG.get(file.parent.name, [])


@pytest.mark.parametrize(
    ("change", "found"),
    [
        (lambda d, s: d["paths"].pop("/api/v1/queue"), "GET /api/v1/queue is gone"),
        (lambda d, s: s["OrderOut"]["properties"].pop("phase"), "phase is gone"),
        (lambda d, s: s["OrderOut"]["properties"].update(version={"type": "string"}), "is new"),
        (lambda d, s: s["UnitIn"]["required"].append("dispatch"), "dispatch is now required"),
        (lambda d, s: s["UnitKind"]["enum"].remove("storage"), "fewer values"),
        (lambda d, s: s["TokenIn"]["properties"]["name"].update(maxLength=5), "tighter"),
    ],
)
def test_the_comparison_notices_a_break(change, found):
    released = json.loads(RELEASED[0].read_text())
    changed = copy.deepcopy(released)
    change(changed, changed["components"]["schemas"])
    assert any(found in each for each in breaks(released, changed))


@pytest.mark.timeout(3600)
def test_schemathesis_finds_no_server_error(tmp_path):
    with Server(tmp_path / "data") as server:
        world = World(server)
        site = world.plant("A")
        world.order("A")
        token = server.admin.ok("POST", "/tokens", {"name": "fuzz", "role": "admin"})["token"]
        # Half of the generated codes and ids are replaced by real ones, to get past the 404s.
        known = {"sites": site, "units": world.code("A"), "providers": world.provider}
        result = subprocess.run(
            [
                *(sys.executable, "-m", "schemathesis.cli", "run", f"{server.url}/openapi.json"),
                *("--header", f"Authorization: Bearer {token}", "--checks", "not_a_server_error"),
                *("--phases", "fuzzing", "--max-examples", EXAMPLES, "--seed", "1"),
                *("--exclude-operation-id-regex", "^revoke_token", "--no-color"),
                *("--generation-database", "none", "--suppress-health-check", "all"),
            ],
            cwd=tmp_path,
            env=os.environ
            | {
                "SCHEMATHESIS_HOOKS": str(Path(__file__).parents[1] / "support/fuzzing_hooks.py"),
                "KNOWN_CODES": json.dumps(known),
                "NO_PROXY": "*",
            },
            capture_output=True,
            text=True,
            check=False,
        )
        assert result.returncode == 0, result.stdout[-6000:] + result.stderr[-2000:]
        assert "Traceback" not in server.log.read_text()


def test_a_flooding_site_is_refused_and_nobody_else_is(tmp_path):
    with Server(tmp_path / "data", env={"RELEVO_REQUESTS_PER_SECOND": "1"}) as server:
        world = World(server)
        flood, other = (server.client(world.credentials(world.plant(n))["token"]) for n in "AB")
        answers = [flood.get("/me") for _ in range(100)]
        assert [answer.status_code for answer in answers[:10]] == [200] * 10
        refused = next(answer for answer in answers if answer.status_code == 429)
        assert (refused.json()["code"], refused.headers["retry-after"]) == (
            "too_many_requests",
            "1",
        )
        assert other.get("/me").status_code == 200
        assert {server.admin.get("/me").status_code for _ in range(30)} == {200}
