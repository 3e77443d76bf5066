"""The integration guide's commands, run with a provider's token."""

import json
import re
import shutil
import subprocess
import textwrap
from pathlib import Path

import pytest

from tests.support.server import clean_environment
from tests.support.world import new_cups

GUIDE = Path(__file__).parents[2] / "docs" / "guides" / "aggregator.md"


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
def test_sites_are_registered_given_logins_reported_for_and_found(world, tmp_path):
    unit = world.code("FRIO")
    world.api.ok("PUT", f"/units/{unit}", world.unit_body(1000, "aggregation"))
    world.clock("18:00")
    page = re.sub(r"(?s)```.*?```", "", GUIDE.read_text())
    page = page.replace("FRIO", unit).replace("2027-01-12", str(world.day))
    page = page.replace("+01:00", world.at("18:00")[-6:])
    page = re.sub(r"ES\d{16}[A-Z]{2}", lambda _: new_cups(), page)
    sites, *commands = map(textwrap.dedent, re.findall(r"(?m)(?:^    .*\n)+", page))
    (tmp_path / "sites.csv").write_text(sites)
    token = world.credentials(world.provider, "providers")["token"]
    admin = world.api.headers["authorization"].removeprefix("Bearer ")
    later = json.dumps({"now": world.at("18:15")})
    wait = f"(TOKEN=$ADMIN; api /sandbox/clock --json '{later}')\n"
    commands = [wait * each.startswith("api /telemetry") + each for each in commands]

    done = subprocess.run(
        ["sh", "-eu"],
        input="".join(commands),
        cwd=tmp_path,
        env=clean_environment(URL=world.server.url, TOKEN=token, ADMIN=admin),
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    logins = (tmp_path / "credentials.csv").read_text().splitlines()
    assert [row.split(",")[0] for row in logins] == ["username", f"{unit}-0001", f"{unit}-0002"]
    answers = [json.loads(line) for line in done.stdout.splitlines() if line]
    assert [answer["stored"] for answer in answers if "stored" in answer] == [2]
