"""The docs' recipe, and a plain authority, under the strict checks of Python 3.13."""

import asyncio
import re
import ssl
import subprocess
from pathlib import Path

import pytest

from adapters.mqtt.address import Address
from adapters.mqtt.connection import BrokerError, connect
from tests.support.servers.broker import external_broker

DOCS = (Path(__file__).parents[2] / "docs/security.md").read_text()
RECIPE = re.search(r"^    host=.*?\n\n", DOCS, re.MULTILINE | re.DOTALL)[0]


@pytest.fixture
def log_in_with(tmp_path, monkeypatch):
    default = ssl.create_default_context

    def strict(**options):
        context = default(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        return context

    async def log_in(port):
        address = Address("localhost", port, tls=True, ca_file=str(tmp_path / "ca.pem"))
        async with connect(address, "site", keep_session=False) as broker:
            return broker.welcome

    def run(recipe):
        script = recipe.replace("relevo.example.com", "localhost")
        subprocess.run(["sh", "-ec", script], cwd=tmp_path, check=True, capture_output=True)
        files = f"certfile {tmp_path}/cert.pem\nkeyfile {tmp_path}/key.pem"
        with external_broker(tmp_path, f"{files}\nallow_anonymous true") as port:
            return asyncio.run(log_in(port))

    monkeypatch.setattr(ssl, "create_default_context", strict)
    return run


def test_the_recipe_works(log_in_with):
    assert log_in_with(RECIPE)


def test_a_plain_authority_is_named_as_the_cause(log_in_with):
    plain = re.sub(r"-addext basicConstraints=critical,CA:TRUE.*", "", RECIPE)
    with pytest.raises(BrokerError, match=r"Python 3.13.*key usage.*A private authority"):
        log_in_with(plain)
