"""Withholding from a provider the availability that rests on an unconfirmed CUPS."""

from collections.abc import Sequence
from dataclasses import replace

from gateway.capacity.availability.rules.availability import Availability
from gateway.core.context import Transaction
from gateway.core.periods import Period
from gateway.metering.withholding import unconfirmed_periods
from gateway.orders.rules.finality import Wait


async def withhold_means(
    tx: Transaction, provider: str | None, found: Sequence[Availability], year: Period
) -> list[Availability]:
    """Return availabilities as a provider sees them: with no mean that holds such readings."""
    shown = []
    for each in found:
        is_withheld = (
            provider
            and Wait.SITE_CONFIRMATION in each.waiting_for
            and any(p.start < tx.now for p in await unconfirmed_periods(tx, each.unit, year))
        )
        shown.append(_without_means(each) if is_withheld else each)
    return shown


def _without_means(found: Availability) -> Availability:
    return replace(
        found, available_kw=None, with_ordered_kw=None, without_ordered_kw=None, expected_kw=None
    )
