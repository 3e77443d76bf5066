"""SMS through any gateway that Apprise knows."""

import asyncio
import logging
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from importlib.util import find_spec
from urllib.parse import quote

from adapters.notify.sending import TIMEOUT_SECONDS, SendError, network_failure
from gateway.core.errors import InvalidError

_PHONE = "{phone}"
_SENDERS = ThreadPoolExecutor(16, "sms")  # Apprise blocks

for _name in ("apprise", "urllib3"):  # they log URLs, which hold the gateway's key
    logging.getLogger(_name).setLevel(logging.CRITICAL + 1)


@dataclass(frozen=True, slots=True)
class SmsGateway:
    url: str = field(repr=False)  # Apprise's, with {phone} in the recipient's place

    @staticmethod
    def parse(url: str) -> "SmsGateway":
        if _PHONE not in url or not url.partition("://")[0].isalnum():
            raise InvalidError("invalid_setting.sms_url", phone=_PHONE)
        if not find_spec("apprise"):
            raise InvalidError("invalid_setting.sms_extra")
        return SmsGateway(url)

    def __str__(self) -> str:
        """Only its kind. In these URLs even the host may be a key."""
        return self.url.partition("://")[0]

    async def send(self, phone: str, text: str) -> None:
        """Return once the gateway has taken the message."""
        try:
            async with asyncio.timeout(TIMEOUT_SECONDS):
                await asyncio.get_running_loop().run_in_executor(_SENDERS, self._send, phone, text)
        except TimeoutError as error:
            raise network_failure(error) from None

    def _send(self, phone: str, text: str) -> None:
        import apprise  # noqa: PLC0415

        sender = apprise.Apprise(asset=apprise.AppriseAsset(http_redirects=False))
        if not sender.add(self.url.replace(_PHONE, quote(phone))):
            raise SendError("not_sent.sms_url")
        if not sender.notify(text, body_format=apprise.NotifyFormat.TEXT):
            raise SendError("not_sent.sms")
