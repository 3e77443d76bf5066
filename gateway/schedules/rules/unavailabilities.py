"""What can be true of an unavailability. Capacity procedure, 11.1."""

from datetime import datetime
from decimal import Decimal

from gateway.core.errors import InvalidError
from gateway.core.periods import HOUR, MADRID, madrid, madrid_year
from gateway.interruptibility.contracts.rules.outages import Claim, Declaration
from gateway.registry.rules.records import kw

# The procedure wants a forced outage reported as soon as it happens. This leaves a night for it.
_HOURS_TO_REPORT = 24


def check_start(declared: Declaration, now: datetime, *, by_provider: bool) -> None:
    """Refuse back-dating, which could excuse hours afterwards or charge the unit's next holder.

    An operator records a late report. One in an earlier year is likelier a slip, unless it says so.
    Force majeure may be claimed for any time: it counts only once an operator accepts it.
    """
    start, earliest = declared.period.start, now - _HOURS_TO_REPORT * HOUR
    if start >= earliest or declared.claim is Claim.FORCE_MAJEURE:
        return
    if by_provider:
        advice = f"Declare it from {madrid(earliest)}, and ask an operator to record the rest."
    elif start < madrid_year(now.astimezone(MADRID).year).start and not declared.earlier_year:
        advice = "Check the year. If it is right, set earlier_year."
    else:
        return
    raise InvalidError(
        "unavailability_too_old",
        f"start: {madrid(start)} is over {_HOURS_TO_REPORT} hours ago. {advice}",
    )


def check_power(declared: Declaration, unit_kw: Decimal) -> None:
    """`unit_kw` is the most that the unit draws or delivers then, or 0 if nothing says."""
    if unit_kw and (declared.unavailable_kw or 0) > unit_kw:
        raise InvalidError(
            "unavailability_too_large",
            f"unavailable_kw: the unit has only {kw(unit_kw)}. Give it in kW, or leave it out if "
            f"all of it is unavailable.",
        )
