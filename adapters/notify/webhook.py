"""Calls to one webhook, signed as Standard Webhooks says, at addresses that pass the guard.

It uses httpx's bare transport, which follows no redirect, takes no proxy from the environment,
keeps no cookie and logs no URL.
"""

import asyncio
import socket
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from ipaddress import ip_address
from pathlib import Path

import httpx
from standardwebhooks import Webhook

from adapters.notify.guard import Network, Target, is_allowed
from adapters.notify.sending import TIMEOUT_SECONDS, SendError, network_failure, tls_context

_CONNECT_SECONDS = 4  # for each address but the last
_MOST_ANSWER_BYTES = 16 * 1024
# Apart from the event loop's few, so that a name that hangs delays no other, nor the database's.
_RESOLVERS = ThreadPoolExecutor(64, "resolver")


class WebhookClient:
    """Keeps a connection open between calls. It only ever connects to addresses, never to names."""

    def __init__(
        self, url: str, secret: str, networks: Sequence[Network], ca_file: Path | None = None
    ) -> None:
        self._target = Target.parse(url)
        self._signer = Webhook(secret)
        self._networks = networks
        self._transport = httpx.AsyncHTTPTransport(verify=tls_context(ca_file), trust_env=False)
        self._addresses: list[str] = []

    async def aclose(self) -> None:
        await self._transport.aclose()

    async def call(self, message_id: str, body: str) -> None:
        """Return once the receiver has answered with a 2xx."""
        now = datetime.now(UTC)  # real even in a sandbox, since receivers refuse an old one
        headers = {
            "host": self._target.authority,
            "user-agent": "Relevo",
            "content-type": "application/json",
            "webhook-id": message_id,
            "webhook-timestamp": str(int(now.timestamp())),
            "webhook-signature": self._signer.sign(message_id, now, body),
        }
        try:
            async with asyncio.timeout(TIMEOUT_SECONDS):
                self._addresses = self._addresses or await self._resolve()
                answer = await self._post_to_any(headers, body.encode())
        except (httpx.TransportError, OSError) as error:
            raise network_failure(error) from None
        await _discard(answer)
        if answer.is_redirect:
            raise SendError("not_sent.redirect", status=answer.status_code)
        if not answer.is_success:
            raise SendError("not_sent.status", status=answer.status_code)

    async def _resolve(self) -> list[str]:
        host = self._target.host
        look_up = partial(socket.getaddrinfo, host, None, type=socket.SOCK_STREAM)
        try:
            found = await asyncio.get_running_loop().run_in_executor(_RESOLVERS, look_up)
        except (OSError, UnicodeError):
            raise SendError("not_sent.unknown_host", host=host) from None
        addresses = dict.fromkeys(ip_address(each[0]) for *_, each in found)
        is_tls = self._target.is_tls
        if allowed := [str(a) for a in addresses if is_allowed(a, self._networks, is_tls=is_tls)]:
            return allowed
        raise SendError("address_not_allowed.webhook", host=host)

    async def _post_to_any(self, headers: dict[str, str], body: bytes) -> httpx.Response:
        while len(self._addresses) > 1:
            with suppress(httpx.ConnectError, httpx.ConnectTimeout):
                return await self._post(headers, body, _CONNECT_SECONDS)
            del self._addresses[0]
        return await self._post(headers, body, None)

    async def _post(
        self, headers: dict[str, str], body: bytes, connect_seconds: float | None
    ) -> httpx.Response:
        target = self._target
        scheme = "https" if target.is_tls else "http"
        request = httpx.Request(
            "POST",
            httpx.URL(scheme=scheme, host=self._addresses[0], port=target.port),
            headers=headers,
            content=body,
            extensions={
                "target": target.path.encode(),
                "sni_hostname": target.host.rstrip("."),  # the certificate is checked against it
                "timeout": {"connect": connect_seconds},
            },
        )
        return await self._transport.handle_async_request(request)


async def _discard(answer: httpx.Response) -> None:
    """Read a short answer to its end, which lets the connection be used again. Drop a long one."""
    with suppress(httpx.TransportError, OSError):
        async with asyncio.timeout(1):
            async for _ in answer.aiter_raw():
                if answer.num_bytes_downloaded > _MOST_ANSWER_BYTES:
                    break
    await answer.aclose()
