"""The six tariff periods that the service still uses. Orden ITC/2794/2007, annex II, 1 and 3.3."""

from datetime import date, datetime

from gateway.core.periods import MADRID
from gateway.registry.rules.tariffs import HOLIDAYS

# Regions may move 6 January, and this calendar leaves out the holidays that they may move.
_HOLIDAYS = HOLIDAYS - {(1, 6)}

# The peninsula's types of day, with the period of each hour from midnight.
_PERIODS = {
    "A": "666666662211122222111222",
    "A1": "666666662221111111122222",
    "B": "666666664333333444444444",
    "B1": "666666664444444433333344",
    "C": "666666665555555555555555",
    "D": "666666666666666666666666",
}
_TYPE_BY_MONTH = ("A", "A", "B1", "C", "C", "B", "A1", "D", "B", "C", "B1", "A")


def old_tariff_period(instant: datetime) -> int:
    """Return the tariff period in force in the peninsula: 1 to 6."""
    local = instant.astimezone(MADRID)
    return int(_PERIODS[_day_type(local.date())][local.hour])


def _day_type(day: date) -> str:
    if day.weekday() >= 5 or (day.month, day.day) in _HOLIDAYS:
        return "D"
    if day.month == 6 and day.day > 15:
        return "A1"
    return _TYPE_BY_MONTH[day.month - 1]
