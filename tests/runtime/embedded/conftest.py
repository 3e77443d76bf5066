import os
import socket

import pytest

from gateway.core.errors import UnavailableError
from gateway.runtime.embedded.programs import find_mosquitto, find_postgres


@pytest.fixture
async def fetched():
    """Both servers are in the cache. Without a network, only CI counts that as a failure."""
    try:
        await find_postgres("fetch", None)
        await find_mosquitto("fetch")
    except UnavailableError as error:
        if os.environ.get("CI") == "true":
            raise
        pytest.skip(error.detail)


@pytest.fixture(params=["auto", "fetch"])
def programs(request):
    if request.param == "fetch":
        request.getfixturevalue("fetched")
    return request.param


@pytest.fixture
def busy_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield listener.getsockname()[1]
