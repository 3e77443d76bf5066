"""Clients that stall are let go, on real sockets. Only the patience is shortened."""

import asyncio
import socket
from contextlib import asynccontextmanager
from ipaddress import ip_address

import pytest
import uvicorn
from fastapi import FastAPI, Request
from fastapi.responses import StreamingResponse

from gateway.api import patience, problems
from gateway.api.bodies import LimitBodies
from gateway.runtime.listening import HttpProtocol, Listening

POST = b"POST /count HTTP/1.1\r\nHost: a\r\nContent-Length: 9000\r\n\r\n"


@pytest.fixture(autouse=True)
def little_patience(monkeypatch):
    monkeypatch.setattr(patience, "SECONDS", 0.5)


@asynccontextmanager
async def connected():
    """Give a client's two ends, and an event that is set when the server gives up a download."""
    app, given_up = FastAPI(), asyncio.Event()
    app.add_middleware(LimitBodies)
    problems.install(app)

    @app.post("/count")
    async def count(request: Request):
        return len(await request.body())

    @app.get("/slow")
    async def slow():
        async def late():
            await asyncio.sleep(1.2)
            yield b"at last"

        return StreamingResponse(late())

    @app.get("/download")
    async def download():
        async def blocks():
            for _ in range(1000):
                yield bytes(2**16)

        return StreamingResponse(blocks())

    class Watched(HttpProtocol):
        def connection_lost(self, exc):
            super().connection_lost(exc)
            given_up.set()

    config = uvicorn.Config(app, http=Watched, log_config=None, lifespan="off")
    server = uvicorn.Server(config)
    with Listening(ip_address("127.0.0.1"), None).http_socket(0) as listener:
        serving = asyncio.create_task(server.serve([listener]))
        reader, writer = await asyncio.open_connection(*listener.getsockname())
        try:
            async with asyncio.timeout(30):
                yield reader, writer, given_up
        finally:
            writer.close()
            server.should_exit = True
            await serving


@pytest.mark.parametrize(
    ("sent", "answer"),
    [
        (b"", b""),
        (b"GET /slow HTTP/1.1\r\nHost:", b""),
        (POST + b"half", b"HTTP/1.1 408"),
        (b"GET /none HTTP/1.1\r\nHost: a\r\n\r\nGET /", b"HTTP/1.1 404"),
        (b"GET /slow HTTP/1.1\r\nX: " + b"x" * 66_000, b"HTTP/1.1 400"),
    ],
    ids=["silence", "headers", "body", "second request", "endless headers"],
)
async def test_a_request_that_never_ends_is_closed(sent, answer):
    async with connected() as (reader, writer, _):
        writer.write(sent)
        assert (await reader.read())[:12] == answer


@pytest.mark.parametrize(("bytes_at_once", "status"), [(1, b"408"), (300, b"200")])
async def test_a_body_may_be_slow_but_may_not_trickle(bytes_at_once, status):
    async with connected() as (reader, writer, _):
        writer.write(POST)
        answer = asyncio.create_task(reader.readline())
        while not answer.done():
            writer.write(b"x" * bytes_at_once)
            await asyncio.wait([answer], timeout=0.04)
        assert answer.result().split()[1] == status


async def test_an_answer_may_take_longer_than_the_patience():
    async with connected() as (reader, writer, _):
        writer.write(b"GET /slow HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n")
        assert b"at last" in await reader.read()


@pytest.mark.skipif(not hasattr(socket, "TCP_USER_TIMEOUT"), reason="Only Linux has the option")
async def test_a_client_that_stops_reading_is_dropped():
    async with connected() as (reader, writer, given_up):
        writer.write(b"GET /download HTTP/1.1\r\nHost: a\r\n\r\n")
        assert b"200" in await reader.readline()
        await given_up.wait()
