"""A running Relevo, as an outside program reaches it."""

import json
import resource
import ssl
from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, TypeVar

import httpx
import tenacity

from adapters.mqtt import connection as mqtt
from adapters.mqtt.address import Address
from gateway.core.errors import InvalidError, RelevoError
from gateway.core.messages import Message
from gateway.core.periods import QUARTER, Period
from gateway.core.retries import retry_until

Json = dict[str, Any]
T = TypeVar("T")

_PATIENCE_SECONDS = 60
_POLL_SECONDS = 0.03


class SimulationError(RelevoError):
    """The gateway refused a simulator, or did not do what it was waiting for."""


@dataclass(frozen=True, slots=True)
class GatewayAccess:
    """What a simulator needs from `connection.json`."""

    url: str
    token: str = field(repr=False)
    mqtt_host: str
    mqtt_port: int
    mqtt_tls: bool = False
    ca_file: str | None = None  # with TLS; the system's authorities if absent

    @classmethod
    def read(cls, announcement: Path) -> "GatewayAccess":
        found = json.loads(announcement.read_text())
        broker = found["mqtt_host"], found["mqtt_port"], found["mqtt_tls"]
        return cls(found["url"], found["token"], *broker)

    def log_in(self, credentials: Json) -> AbstractAsyncContextManager[mqtt.Connection]:
        """Connect to the broker as a site or a provider, with a clean session."""
        login = credentials["username"], credentials["password"]
        address = Address(self.mqtt_host, self.mqtt_port, *login, self.mqtt_tls, self.ca_file)
        return mqtt.connect(address, credentials["username"], keep_session=False)


class Api(httpx.AsyncClient):
    def __init__(self, connection: GatewayAccess) -> None:
        super().__init__(
            base_url=f"{connection.url}/api/v1",
            headers={"Authorization": f"Bearer {connection.token}"},
            timeout=_PATIENCE_SECONDS,
            trust_env=False,
            verify=ssl.create_default_context(cafile=connection.ca_file),
        )
        self.connection = connection

    async def call(self, method: str, path: str, body: Json | None = None, **more: Any) -> Json:
        answer: Json = (await self._answer(method, path, json=body, **more)).json()
        return answer

    async def items(self, path: str, **params: str) -> list[Json]:
        """Return a whole collection."""
        found: list[Json] = []
        while True:
            page = await self.call("GET", path, params=params)
            found += page["items"]
            if page["next"] is None:
                return found
            params["cursor"] = page["next"]

    async def now(self) -> datetime:
        return datetime.fromisoformat((await self.call("GET", "/clock"))["now"])

    async def set_clock(self, now: datetime, speed: float = 0) -> None:
        await self.call("POST", "/sandbox/clock", {"now": now.isoformat(), "speed": speed})

    async def put_stress_hours(self, year: int, periods: Iterable[Period]) -> None:
        await self.call("PUT", f"/stress-hours/{year}", {"periods": list(map(span, periods))})

    async def until_orders(
        self, activation: Json, what: Message, is_ready: Callable[[Json], bool]
    ) -> list[Json]:
        """Return an activation's orders, once each of them is ready."""

        async def ready_orders() -> list[Json]:
            orders = (await self.call("GET", f"/activations/{activation['id']}"))["orders"]
            return orders if all(map(is_ready, orders)) else []

        return await wait_until(what, ready_orders)

    async def until_acknowledged(self, activation: Json) -> None:
        awaited = Message("runtime.awaited_acknowledgements")
        await self.until_orders(activation, awaited, lambda order: bool(order["acknowledged_at"]))

    async def metric(self, name: str) -> float:
        """Return a metric's sum over its labels."""
        lines = (await self._answer("GET", f"{self.connection.url}/metrics")).text.splitlines()
        samples = (line for line in lines if line.startswith((f"{name} ", f"{name}{{")))
        return sum(float(sample.split()[-1]) for sample in samples)

    async def _answer(self, method: str, path: str, **options: Any) -> httpx.Response:
        try:
            response = await self.request(method, path, **options)
        except httpx.TransportError as error:
            raise SimulationError(
                "no_answer", method=method, path=path, error=repr(error)
            ) from error
        if not response.is_success:
            raise SimulationError("refused.request", method=method, path=path, text=response.text)
        return response


class RetryingApi(Api):
    """Sends a request again after one of these statuses or errors, for up to `wait_seconds`."""

    statuses: tuple[int, ...] = ()
    errors: tuple[type[Exception], ...] = ()
    pause_seconds = 1.0
    wait_seconds = 0.0

    async def send(self, request: httpx.Request, **options: Any) -> httpx.Response:
        retrying = tenacity.AsyncRetrying(
            retry=tenacity.retry_if_exception_type(self.errors)
            | tenacity.retry_if_result(lambda answer: answer.status_code in self.statuses),
            wait=tenacity.wait_fixed(self.pause_seconds),
            stop=tenacity.stop_after_delay(self.wait_seconds),
            retry_error_callback=lambda state: state.outcome and state.outcome.result(),
        )
        return await retrying(super().send, request, **options)


def allow_open_files(needed: int, or_else: Message) -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if needed > hard != resource.RLIM_INFINITY:
        raise InvalidError("bad_option.open_files", needed=needed, hard=hard, or_else=or_else)
    if needed > soft != resource.RLIM_INFINITY:
        resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))


def span(period: Period) -> Json:
    return {"start": period.start.isoformat(), "end": period.end.isoformat()}


def quarter_span(start: datetime) -> Json:
    return span(Period(start, start + QUARTER))


def period_of(document: Json) -> Period:
    return Period(*(datetime.fromisoformat(document[edge]) for edge in ("start", "end")))


def is_final(order: Json) -> bool:
    return bool(order["verification"]["final"])


async def wait_until(what: Message, probe: Callable[[], Awaitable[T | None]]) -> T:
    """Return the first true answer of `probe`."""
    if answer := await retry_until(probe, _POLL_SECONDS, _PATIENCE_SECONDS):
        return answer
    raise SimulationError("timed_out.waiting", patience_seconds=_PATIENCE_SECONDS, what=what)


def batches(items: Sequence[T], size: int) -> list[Sequence[T]]:
    return [items[first : first + size] for first in range(0, len(items), size)]
