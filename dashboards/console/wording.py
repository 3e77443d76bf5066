"""Words, numbers and times, in Spanish or English. Times are always Madrid's."""

import re
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import ROUND_DOWN, ROUND_HALF_UP, Decimal
from functools import cache

from babel import Locale

from gateway.core.messages import Language, Message, catalogue, number_marks, page_text
from gateway.core.periods import MADRID

LANGUAGES = ("en", "es")
UNKNOWN = "\N{EM DASH}"

Number = Decimal | float | str | None
Moment = datetime | str | None

_NBSP = "\N{NO-BREAK SPACE}"
_TO = "\N{EN DASH}"
_INSTANT = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d(:\d\d)?\+0[12]:00")  # as `madrid` writes it
_locale = cache(Locale)


@dataclass(frozen=True, slots=True)
class Wording:
    """Words and figures in one language. What is unknown is shown as a dash, never as zero."""

    language: Language

    def t(self, english: str, /, *, context: str | None = None, **arguments: object) -> str:
        """Translate a page's text, and fill in its `{fields}`."""
        return page_text(english, self.language, context=context, **arguments)

    def message(self, message: Message) -> str:
        """Word a message, with its instants as the rest of a page shows them."""

        def shown(found: re.Match[str]) -> str:
            try:
                return self.moment(found[0], seconds=bool(found[1]))
            except (ValueError, OverflowError):  # someone's own text, which only looks like one
                return found[0]

        return _INSTANT.sub(shown, message.text(self.language))

    def word(self, value: object, group: str) -> str:
        """Return the catalogue's `word.GROUP.VALUE`, or the value itself if it has no word."""
        return UNKNOWN if value is None else self.words(group).get(str(value), str(value))

    def words(self, group: str) -> dict[str, str]:
        """Return a group's words by their values, in the catalogue's order."""
        return catalogue.words(self.language)[group]

    def month(self, number: int | None) -> str:
        return (
            UNKNOWN if number is None else _locale(self.language).months["format"]["wide"][number]
        )

    def number(self, value: Number, places: int = 0, rounding: str = ROUND_HALF_UP) -> str:
        if value is None:
            return UNKNOWN
        rounded = Decimal(str(value)).quantize(Decimal(10) ** -places, rounding)
        text = f"{rounded + 0:,f}".replace("-", "\N{MINUS SIGN}")
        return text if self.language == "en" else text.translate(number_marks(self.language))

    def mw(self, kw: Number, places: int = 2) -> str:
        """Show in MW a power that is given in kW."""
        return self._with_unit(None if kw is None else Decimal(str(kw)) / 1000, places, "MW")

    def kw(self, kw: Number, places: int = 0) -> str:
        return self._with_unit(kw, places, "kW")

    def kwh(self, kwh: Number, places: int = 1) -> str:
        return self._with_unit(kwh, places, "kWh", ROUND_DOWN)

    def percent(self, percent: Number, places: int = 1) -> str:
        """Show a percentage cut, not rounded, so that one under a limit never reads as it."""
        return self._with_unit(percent, places, "%", ROUND_DOWN)

    def eur(self, amount: Number) -> str:
        return self._with_unit(amount, 2, "€")

    def time(self, moment: Moment, seconds: bool = False) -> str:
        """Show a clock time, with CEST or CET in the hour that October repeats."""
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
        weekday = _locale(self.language).days["format"]["abbreviated"][day.weekday()]
        return _NBSP.join((weekday, str(day.day), self.month(day.month)[:3], str(day.year)))

    def moment(self, moment: Moment, seconds: bool = False) -> str:
        return UNKNOWN if moment is None else f"{self.day(moment)} {self.time(moment, seconds)}"

    def hours(self, start: datetime | str, end: datetime | str) -> str:
        """Show the clock times of a period, with the end's day if that is another."""
        first, last = madrid_time(start), madrid_time(end)
        if last.date() == first.date():
            return f"{self.time(first)}{_TO}{self.time(last)}"
        if last.date() - first.date() == timedelta(days=1) and self.time(last) == "00:00":
            return f"{self.time(first)}{_TO}24:00"
        return f"{self.time(first)} {_TO} {self.moment(last)}"

    def span(self, start: datetime | str, end: datetime | str) -> str:
        return f"{self.day(start)} {self.hours(start, end)}"

    def duration(self, length: timedelta | float | None) -> str:
        """Show a length of time, given as a timedelta or in seconds."""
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
