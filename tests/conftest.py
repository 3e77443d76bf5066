import os
from collections import Counter

import pytest
from hypothesis import HealthCheck, settings

from tests.support.server import Server
from tests.support.world import World, ordinary_days

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """Run the files that share a sandbox last, so that it does not idle beside the others.

    In each half the longest files go first, which keeps every process busy to the end.
    """
    sharing = {item.path for item in items if "sandbox" in item.fixturenames}
    sizes = Counter(item.path for item in items)
    items.sort(key=lambda item: (item.path in sharing, -sizes[item.path], item.path))


@pytest.fixture(scope="session")
def sandbox(tmp_path_factory):
    """One sandbox for all the tests of a process that leave it running."""
    with Server(tmp_path_factory.mktemp("sandbox") / "data") as server:
        server.days = ordinary_days()
        yield server
        assert "Traceback" not in server.log.read_text()


@pytest.fixture
def world(sandbox):
    return World(sandbox, next(sandbox.days))


@pytest.fixture
def own_world(tmp_path):
    """Tuesday 2027-01-12 on a sandbox that the test may break."""
    with Server(tmp_path / "data") as server:
        yield World(server)


@pytest.fixture
def property_runs():
    """How many seeded sequences a property of the whole gateway is tried on. The soak has more."""
    return 20 * int(os.environ.get("RELEVO_FAULT_SCALE", "1"))
