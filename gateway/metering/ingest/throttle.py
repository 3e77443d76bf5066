"""The limits on what one sender may publish, so that a flood cannot starve the rest."""

import math
from collections import Counter

from gateway.core.context import Gateway
from gateway.core.messages import Message
from gateway.core.token_bucket import TokenBuckets
from gateway.metering.rules.readings import Reason, Refused, Sender
from gateway.metering.store import site_ranges
from gateway.registry.rules.records import Party

_BYTES_PER_READING = 256  # so that a large message costs much, whatever it holds
_REJECTIONS_PER_SECOND = 0.1
_REJECTIONS_BURST = 1000
_REFILL_SECONDS = 1
_NOTICE_SECONDS = 10
_RECOUNT_SECONDS = 10


class Throttle:
    """One consumer's account of its senders. Times are real, by `time.monotonic`.

    Each topic has its own allowance, so a flood of telemetry never costs an acknowledgement.
    Staff, who are no sender, share one allowance of rejections.
    """

    def __init__(self, gateway: Gateway, now: float) -> None:
        self._gateway = gateway
        self._rate = gateway.limits.site_readings_per_second
        self._burst = gateway.limits.site_burst_readings if self._rate else 0
        self._topics = TokenBuckets[str](self._rate, self._burst or math.inf)
        self._rejections = TokenBuckets[Sender | None](_REJECTIONS_PER_SECOND, _REJECTIONS_BURST)
        self._refilled_at = now
        self._counted_at: dict[str, float] = {}
        self._noticed_at: dict[Sender | None, float] = {}
        self._unread = Counter[Sender | None]()
        self._unlisted = Counter[Sender | None]()
        self.admits = self._topics.has_left

    def charge(self, topic: str, items: int, size: int) -> None:
        if self._burst:
            by_size = size // _BYTES_PER_READING + 1
            self._topics.use(topic, max(by_size, items))

    async def appeal(self, topic: str, sender: Sender, now: float) -> bool:
        """Say whether a message that `admits` refused may pass after all; else count it.

        A provider is taken for one site until it needs more, and only then are its sites counted.
        """
        is_stale = now - self._counted_at.get(topic, -math.inf) >= _RECOUNT_SECONDS
        if is_stale and sender.party is Party.PROVIDER:
            async with self._gateway.read() as tx:
                held = await site_ranges.sites_held(tx.conn, sender.code, tx.now)
            self._topics.scale(topic, held)
            self._counted_at[topic] = now
            if self.admits(topic):
                return True
        self._unread[sender] += 1
        return False

    def lists_rejection(self, sender: Sender | None) -> bool:
        """Say whether one more of a sender's rejections gets a row; else count it."""
        if self._rejections.has_left(sender):
            self._rejections.use(sender, 1)
            return True
        self._unlisted[sender] += 1
        return False

    def advance(self, now: float) -> None:
        if (seconds := now - self._refilled_at) >= _REFILL_SECONDS:
            self._topics.refill(seconds)
            self._rejections.refill(seconds)
            self._refilled_at = now

    def notices(self, now: float) -> list[tuple[Sender | None, Refused]]:
        """Return a notice of what was dropped: at once, and then now and then while it goes on."""
        self._noticed_at = {
            sender: at for sender, at in self._noticed_at.items() if now - at < _NOTICE_SECONDS
        }
        due = (self._unread.keys() | self._unlisted.keys()) - self._noticed_at.keys()
        self._noticed_at |= dict.fromkeys(due, now)
        return [(sender, self._notice(sender)) for sender in due]

    def _notice(self, sender: Sender | None) -> Refused:
        sentences = []
        if unread := self._unread.pop(sender, 0):
            sentences.append(
                Message("ingest.unread", unread=unread, rate=self._rate, burst=self._burst)
            )
        if unlisted := self._unlisted.pop(sender, 0):
            sentences.append(Message("ingest.unlisted", unlisted=unlisted))
        return Refused(Reason.RATE_LIMITED, Message.join(sentences))
