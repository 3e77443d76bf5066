"""Token buckets: each sender may use a burst at once, which comes back at a steady rate."""

from collections.abc import Hashable
from typing import Generic, TypeVar

Key = TypeVar("Key", bound=Hashable)


class TokenBuckets(Generic[Key]):
    """A bucket for each key. Full ones are not kept, so a quiet fleet costs no memory."""

    def __init__(self, per_second: float, burst: float) -> None:
        self._per_second, self._burst = per_second, burst
        self._used: dict[Key, float] = {}
        self._shares: dict[Key, int] = {}

    def has_left(self, key: Key) -> bool:
        used = self._used.get(key, 0)
        return used < self._burst or used < self._burst * self._shares.get(key, 1)

    def use(self, key: Key, amount: int) -> None:
        """Take tokens even on credit, since a message's cost is known only once it is read."""
        self._used[key] = self._used.get(key, 0) + amount

    def take_one(self, key: Key) -> bool:
        """Take a token if a whole one is left, and say whether there was."""
        if has_one := self._used.get(key, 0) + 1 <= self._burst * self._shares.get(key, 1):
            self.use(key, 1)
        return has_one

    def scale(self, key: Key, shares: int) -> None:
        """Give one sender that many times the rate and the burst."""
        self._shares[key] = max(shares, 1)

    def refill(self, seconds: float) -> None:
        refill = self._per_second * seconds
        self._used = {
            key: owed
            for key, used in self._used.items()
            if (owed := used - refill * self._shares.get(key, 1)) > 0
        }
