"""Words, numbers and times, in Spanish or English. Times are always Madrid's."""

import tomllib
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import ROUND_DOWN, ROUND_HALF_UP, Decimal
from functools import cache
from pathlib import Path

from gateway.core.periods import MADRID

LANGUAGES = ("en", "es")
UNKNOWN = "\N{EM DASH}"

Number = Decimal | float | str | None
Moment = datetime | str | None

_NBSP = "\N{NO-BREAK SPACE}"
_TO = "\N{EN DASH}"
_SPANISH_MARKS = str.maketrans(",.", ".,")


@cache
def _words() -> dict[str, dict[str, list[str]]]:
    """Each file of words/ has tables of `value = ["English", "Spanish"]`."""
    merged: dict[str, dict[str, list[str]]] = {}
    for path in sorted(Path(__file__).with_name("words").glob("*.toml")):
        for group, words in tomllib.loads(path.read_text("utf-8")).items():
            merged.setdefault(group, {}).update(words)
    return merged


@dataclass(frozen=True, slots=True)
class Wording:
    """Every method but `t` shows what is unknown as a dash, never as zero."""

    language: str

    def t(self, english: str, spanish: str, **values: object) -> str:
        """A text in both languages, with `{names}` filled in."""
        text = spanish if self.language == "es" else english
        return text.format(**values) if values else text

    def word(self, value: object, group: str) -> str:
        if value is None:
            return UNKNOWN
        pair = _words()[group].get(str(value))
        return self.t(*pair) if pair else str(value)

    def words(self, group: str) -> dict[str, str]:
        return {value: self.t(*pair) for value, pair in _words()[group].items()}

    def number(self, value: Number, places: int = 0, rounding: str = ROUND_HALF_UP) -> str:
        if value is None:
            return UNKNOWN
        rounded = Decimal(str(value)).quantize(Decimal(10) ** -places, rounding)
        text = f"{rounded + 0:,f}".replace("-", "\N{MINUS SIGN}")
        return text.translate(_SPANISH_MARKS) if self.language == "es" else text

    def mw(self, kw: Number, places: int = 2) -> str:
        """Take kW."""
        return self._with_unit(None if kw is None else Decimal(str(kw)) / 1000, places, "MW")

    def kw(self, kw: Number, places: int = 0) -> str:
        return self._with_unit(kw, places, "kW")

    def kwh(self, kwh: Number, places: int = 1) -> str:
        return self._with_unit(kwh, places, "kWh", ROUND_DOWN)

    def percent(self, percent: Number, places: int = 1) -> str:
        """Cut, not rounded, so that a figure under a limit never reads as that limit."""
        return self._with_unit(percent, places, "%", ROUND_DOWN)

    def eur(self, amount: Number) -> str:
        return self._with_unit(amount, 2, "€")

    def time(self, moment: Moment, seconds: bool = False) -> str:
        """In the hour that October repeats, it says which of the two it is."""
        if moment is None:
            return UNKNOWN
        local = madrid_time(moment)
        text = local.strftime("%H:%M:%S" if seconds else "%H:%M")
        is_repeated = local.replace(fold=0).utcoffset() != local.replace(fold=1).utcoffset()
        return f"{text}{_NBSP}{local.tzname()}" if is_repeated else text

    def day(self, moment: Moment | date) -> str:
        if moment is None:
            return UNKNOWN
        day = madrid_time(moment) if isinstance(moment, datetime | str) else moment
        weekday, month = self.word(day.isoweekday(), "weekday"), self.word(day.month, "month")
        return _NBSP.join((weekday, str(day.day), month[:3], str(day.year)))

    def moment(self, moment: Moment, seconds: bool = False) -> str:
        return UNKNOWN if moment is None else f"{self.day(moment)} {self.time(moment, seconds)}"

    def hours(self, start: datetime | str, end: datetime | str) -> str:
        """The clock times of a period, with the end's day if that is another."""
        first, last = madrid_time(start), madrid_time(end)
        if last.date() == first.date():
            return f"{self.time(first)}{_TO}{self.time(last)}"
        if last.date() - first.date() == timedelta(days=1) and self.time(last) == "00:00":
            return f"{self.time(first)}{_TO}24:00"
        return f"{self.time(first)} {_TO} {self.moment(last)}"

    def span(self, start: datetime | str, end: datetime | str) -> str:
        return f"{self.day(start)} {self.hours(start, end)}"

    def duration(self, length: timedelta | float | None) -> str:
        """Take a timedelta or seconds."""
        if length is None:
            return UNKNOWN
        seconds = round(abs(length.total_seconds() if isinstance(length, timedelta) else length))
        if seconds < 120:
            return f"{seconds}{_NBSP}s"
        hours, minutes = divmod(seconds // 60, 60)
        parts = {"d": hours // 24} if hours >= 48 else {"h": hours, "min": minutes}
        return _NBSP.join(f"{count}{_NBSP}{unit}" for unit, count in parts.items() if count)

    def _with_unit(
        self, value: Number, places: int, unit: str, rounding: str = ROUND_HALF_UP
    ) -> str:
        return UNKNOWN if value is None else f"{self.number(value, places, rounding)}{_NBSP}{unit}"


def madrid_time(moment: datetime | str) -> datetime:
    instant = datetime.fromisoformat(moment) if isinstance(moment, str) else moment
    return instant.astimezone(MADRID)
