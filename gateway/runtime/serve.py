"""Starts the servers, the workers and the HTTP interface, and stops them in order."""

import asyncio
import os
import signal
import socket
from collections.abc import Callable, Coroutine, Iterator
from contextlib import AsyncExitStack, contextmanager, suppress
from dataclasses import replace
from functools import cache
from importlib import import_module
from typing import Any

import structlog
import uvicorn
from fastapi import FastAPI

from adapters.mqtt.address import EACH_ROLE, Address
from gateway.api.routes import health
from gateway.core.context import Gateway
from gateway.core.database import timescaledb
from gateway.core.database.connections import OUTAGES, Lock
from gateway.core.errors import InvalidError, UnavailableError, cause_of
from gateway.core.tasks import cancel_and_wait, cancel_on_signals
from gateway.registry import tokens, users
from gateway.runtime import broker_files, iec104, wiring
from gateway.runtime.broker import (
    AbilityWatch,
    BrokerLogins,
    external_address,
    require_able,
    require_reachable,
    revoke_lapsed,
)
from gateway.runtime.broker_files import ManagedMosquitto
from gateway.runtime.data_dir import DataDir
from gateway.runtime.embedded.files import new_password, read_if_present, write_private
from gateway.runtime.embedded.mosquitto import ROLES, EmbeddedMosquitto
from gateway.runtime.embedded.postgres import EmbeddedPostgres
from gateway.runtime.listening import HttpProtocol, Listening
from gateway.runtime.node import Node
from gateway.runtime.settings import SERVE_ROLES, WORKERS, Settings
from gateway.runtime.supervisor import Worker, WorkerProcess, keep_alive

_POOL_SIZE = 12
_READY_SECONDS = 60
_GRACE_SECONDS = 3

log = structlog.get_logger()


async def serve(
    settings: Settings,
    directory: DataDir,
    forked: dict[str, WorkerProcess],
    on_ready: Callable[[str], None],
    *,
    stop_with_stdin: bool = False,
) -> None:
    """Run until SIGINT, SIGTERM or SIGHUP; or, if asked, until the pipe on stdin closes."""
    if set(settings.roles) != set(SERVE_ROLES) and not (
        settings.database_url and settings.mqtt_url
    ):
        raise InvalidError("invalid_setting.roles_need_servers")
    if settings.broker_files and set(settings.roles) != set(SERVE_ROLES):
        raise InvalidError("invalid_setting.broker_files")
    main = asyncio.current_task()
    assert main is not None
    cancel_on_signals(signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    if stop_with_stdin:
        _when_stdin_closes(lambda: main.cancelling() or main.cancel())
    with suppress(asyncio.CancelledError):
        async with AsyncExitStack() as stack:
            await _Startup(settings, directory, stack).run(forked, on_ready)
    log.info("stopped")


def _when_stdin_closes(stop: Callable[[], object]) -> None:
    """Call `stop` when stdin's pipe closes, which it does however the parent dies."""
    loop = asyncio.get_running_loop()

    def read() -> None:
        if not os.read(0, 4096):
            loop.remove_reader(0)
            stop()

    loop.add_reader(0, read)


class _Startup:
    def __init__(self, settings: Settings, directory: DataDir, stack: AsyncExitStack) -> None:
        self._settings = settings
        self._directory = directory
        self._stack = stack
        self._listening = Listening.of(settings)
        self._workers: list[str] = [role for role in WORKERS if role in settings.roles]
        if iec104.is_on(settings):
            iec104.open_socket(settings).close()  # to refuse a port that is taken, and say so
            self._workers.append(iec104.ROLE)
        self._tasks: list[asyncio.Task[Any]] = []

    async def run(self, forked: dict[str, WorkerProcess], on_ready: Callable[[str], None]) -> None:
        listener = self._stack.enter_context(self._listening.http_socket(self._settings.http_port))
        managed = await self._start_broker_files()
        broker, mosquitto = await self._start_broker()
        settings = await self._start_database()
        url = self._listening.url(listener.getsockname()[1])
        if "api" in settings.roles and not settings.public_url:
            settings = settings.model_copy(update={"public_url": url})
        await timescaledb.update_if_library_gone(str(settings.database_url))
        gateway = await self._stack.enter_async_context(
            wiring.open_gateway(settings, "api", _POOL_SIZE)
        )
        try:
            has_timescaledb = await wiring.prepare_database(gateway)
            node = await self._start_node(gateway, settings, broker, forked, mosquitto or managed)
            token = await self._admit_admin(gateway) if "api" in settings.roles else None
        except OUTAGES as error:  # nothing tries the steps of a start again
            raise UnavailableError(
                "database_unreachable.during_start", error=cause_of(error)
            ) from error
        self._start_http(node, listener)
        await self._watch_until(_until_ready(node))

        if mosquitto:
            broker = Address(self._listening.host, mosquitto.port, tls=bool(self._listening.tls))
        self._directory.announce(
            url=url,
            token=token,
            mqtt_host=broker.host,
            mqtt_port=broker.port,
            mqtt_tls=broker.tls,
            listen=str(settings.listen),
            database_url=settings.database_url,
        )
        log.info(
            "ready",
            url=url,
            broker=str(broker),
            roles=settings.roles,
            sandbox=settings.sandbox,
            timescaledb=has_timescaledb,
        )
        wiring.tune_interpreter()
        on_ready(url)
        await self._watch_until(asyncio.Event().wait())

    async def _start_node(
        self,
        gateway: Gateway,
        settings: Settings,
        broker: Address,
        forked: dict[str, WorkerProcess],
        own_broker: EmbeddedMosquitto | ManagedMosquitto | None,
    ) -> Node:
        """Start the workers, and what follows the broker, its logins and the certificate."""
        is_api = "api" in settings.roles
        node = Node(gateway, tuple(r for r in WORKERS if is_api and r not in settings.roles))
        if not isinstance(own_broker, EmbeddedMosquitto):
            node.broker = AbilityWatch(gateway, broker)
            await node.broker.require_able()
            self._spawn(node.broker.run())
        for role in self._workers:
            address = broker
            if isinstance(own_broker, EmbeddedMosquitto) and role in ROLES:
                address = replace(broker, username=EACH_ROLE, password=own_broker.login(role)[1])
            node.workers[role] = Worker(role, settings, address)
            self._spawn(node.workers[role].run(forked))
        if own_broker:
            kept = node.workers["ingest"], node.workers["dispatch"]
            node.logins = BrokerLogins(gateway, own_broker, lambda: not any(w.fault for w in kept))
            self._spawn(node.logins.run())
        if is_api:
            self._spawn(revoke_lapsed(gateway, node.logins))
        if tls := self._listening.tls:
            self._spawn(tls.watch(node.apply_certificate))
        return node

    async def _admit_admin(self, gateway: Gateway) -> str:
        """Return the admin's token. Of several that start at once, one makes the first user."""
        async with gateway.write(Lock.SCHEMA):
            token = await tokens.admin_token(gateway, read_if_present(self._directory.token_file))
            write_private(self._directory.token_file, f"{token}\n")
            if await users.create_first(gateway, password := new_password()):
                write_private(self._directory.password_file, f"{password}\n")
        return token

    async def _watch_until(self, awaited: Coroutine[Any, Any, Any]) -> None:
        """Wait, but raise at once if one of the parts that should run for ever fails."""
        self._spawn(awaited)
        ended, _ = await asyncio.wait(self._tasks, return_when=asyncio.FIRST_COMPLETED)
        self._tasks.pop()
        for task in ended:
            task.result()

    async def _start_broker_files(self) -> ManagedMosquitto | None:
        if (directory := self._settings.broker_files) is None:
            return None
        address = broker_files.gateway_login(self._settings)
        tls = self._listening.tls
        managed = ManagedMosquitto(directory, address, tls.certificate if tls else None)
        await managed.start()
        return managed

    async def _start_broker(self) -> tuple[Address, EmbeddedMosquitto | None]:
        settings = self._settings
        if address := external_address(settings):
            require_able(address, await require_reachable(address))
            return address, None
        server = EmbeddedMosquitto(
            self._directory.path / "mosquitto",
            settings.mqtt_port,
            settings.programs,
            str(settings.listen),
            self._listening.tls.certificate if self._listening.tls else None,
        )
        await self._keep("mosquitto", server)
        return Address(server.inner.host, server.inner.port), server

    async def _start_database(self) -> Settings:
        if self._settings.database_url:
            return self._settings
        server = EmbeddedPostgres(self._directory.path / "postgres", self._settings.programs)
        await self._keep("postgres", server)
        return self._settings.model_copy(update={"database_url": server.url})

    async def _keep(self, name: str, server: EmbeddedMosquitto | EmbeddedPostgres) -> None:
        await server.start()
        self._stack.push_async_callback(server.stop)
        self._spawn(keep_alive(name, server))

    def _start_http(self, node: Node, listener: socket.socket) -> None:
        if "api" in self._settings.roles:
            app = whole_app(sandbox=node.gateway.sandbox)
            import_module("gateway.api.app").attach(app, node.gateway, node)
        else:
            app = health.create_app(node.gateway, node)
        config = uvicorn.Config(
            app,
            http=HttpProtocol,
            log_config=None,
            access_log=False,
            lifespan="off",
            server_header=False,
            timeout_graceful_shutdown=_GRACE_SECONDS,
        )
        config.load()
        config.ssl = self._listening.tls.context if self._listening.tls else None
        server = _HttpServer(config)
        task = asyncio.create_task(server.serve([listener]))
        self._tasks.append(task)

        async def stop() -> None:
            server.should_exit = True
            await asyncio.wait([task])

        self._stack.push_async_callback(stop)

    def _spawn(self, work: Coroutine[Any, Any, Any]) -> None:
        task = asyncio.create_task(work)
        self._tasks.append(task)
        self._stack.push_async_callback(cancel_and_wait, task)


@cache
def whole_app(*, sandbox: bool) -> FastAPI:
    """Build the API and the console. Importing them only here saves the other roles memory.

    It takes seconds and holds no state, so a process may build it once and then fork servers.
    """
    app: FastAPI = import_module("gateway.api.app").create_app(sandbox=sandbox)
    import_module("dashboards.console.app").install(app)
    return app


class _HttpServer(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Leave the signals for `serve` to handle."""
        yield


async def _until_ready(node: Node) -> None:
    """Wait for this node's own parts only, so that the roles may start in any order."""
    faults: dict[str, str] = {}
    with suppress(TimeoutError):
        async with asyncio.timeout(_READY_SECONDS):
            while faults := {
                part: fault
                for part, fault in (await node.health()).items()
                if fault and part not in node.elsewhere
            }:
                await asyncio.sleep(0.05)
            return
    causes = "; ".join(f"{part}: {fault}" for part, fault in faults.items())
    raise UnavailableError("not_ready", causes=causes)
