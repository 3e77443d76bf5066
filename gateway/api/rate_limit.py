"""A limit on each site's and each provider's requests, so that none can starve the operators."""

import time

from gateway.core.access import Caller
from gateway.core.errors import TooManyError
from gateway.core.token_bucket import TokenBuckets

BURST_SECONDS = 10


class RateLimit:
    """One process's count of requests. The gateway's own staff have no limit."""

    def __init__(self, per_second: int) -> None:
        self._per_second = per_second
        self._buckets = TokenBuckets[str](per_second, per_second * BURST_SECONDS)
        self._refilled_at = time.monotonic()

    def admit(self, caller: Caller) -> None:
        sender = caller.site or caller.provider
        if sender is None or not self._per_second:
            return
        now = time.monotonic()
        self._buckets.refill(now - self._refilled_at)
        self._refilled_at = now
        if not self._buckets.take_one(sender):
            raise TooManyError("too_many_requests", sender=sender, per_second=self._per_second)
