from types import SimpleNamespace

import pytest

from tests.support.storage import opened


@pytest.fixture
async def gateway(world):
    """A gateway in this process, on the database of the test's world."""
    async with opened(SimpleNamespace(url=world.server.connection["database_url"])) as gateway:
        yield gateway
