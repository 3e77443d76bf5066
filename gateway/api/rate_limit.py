"""A limit on each site's and each provider's requests, so that none can starve the operators."""

import time

from gateway.core.access import Caller
from gateway.core.errors import TooManyError

BURST_SECONDS = 10


class RateLimit:
    """Kept by each process for itself. The gateway's own staff have no limit."""

    def __init__(self, per_second: int) -> None:
        self._per_second = per_second
        self._paid_until: dict[str, float] = {}  # each request costs its share of a second

    def admit(self, caller: Caller) -> None:
        sender = caller.site or caller.provider
        if sender is None or not self._per_second:
            return
        now = time.monotonic()
        paid_until = max(now, self._paid_until.get(sender, now)) + 1 / self._per_second
        if paid_until > now + BURST_SECONDS:
            raise TooManyError(
                "too_many_requests",
                f"{sender} is over its limit of {self._per_second} requests a second. Nothing was "
                f"done. Wait a second, and send more in each request.",
            )
        self._paid_until[sender] = paid_until
