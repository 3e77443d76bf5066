"""The system's hourly consumption by tariff, with its coverage index, from which prices come."""

from decimal import Decimal

from adapters.files.findings import quote, refusal
from adapters.files.market.hourly import TIMES, instant, read_dated_hours
from adapters.files.numbers import parse_number
from adapters.files.options import ReadOptions
from adapters.files.records import Form, Records
from gateway.rules.market.financing import Consumption
from gateway.rules.tariffs import Tariff

_INDEX = "coverage_index"
_COLUMNS = {tariff: f"{tariff}_mwh" for tariff in Tariff}
_FORM = Form(
    f"hour,{_INDEX},2.0TD_mwh,6.1TD_mwh",
    (),
    TIMES,
    {_INDEX: "ic|indice de cobertura", "k": "", **dict.fromkeys(_COLUMNS.values(), "")},
)
_HOURS_IN_YEAR = (8760, 8784)


class Demand:
    """Every hour of twelve months or, with `part_year`, of whatever the file spans."""

    def __init__(self, data: bytes, options: ReadOptions) -> None:
        self._records = Records(data, _FORM, options)

    @property
    def warnings(self) -> list[str]:
        return self._records.findings.warnings

    def coverage_indices(self) -> list[Decimal]:
        """One for each row. Ask before `consumption`, which refuses the file for any bad cell."""

        def parse(text: str) -> Decimal:
            if (index := parse_number(text, self._records.mark)) <= 1:
                raise ValueError(
                    f"{quote(text)} is not above 1. The cost is spread by 1 / (IC - 1), which "
                    f"needs more firm power than demand (Order, 33.1.c)."
                )
            return index

        return self._records.required(_INDEX, parse)

    def consumption(
        self, year: int | None, *, at_busbars: bool, part_year: bool
    ) -> list[Consumption]:
        """One for each row."""
        records = self._records
        mwh = {
            tariff: records.required(column, records.number(0, 10**7))
            for tariff, column in _COLUMNS.items()
            if records.has(column)
        }
        if not mwh:
            records.require_column("2.0TD_mwh", "Give such a column for each tariff.")
        k = [Decimal(not at_busbars)] * len(records.lines)
        if records.has("k") and not at_busbars:
            k = records.required("k", records.number(-1, 20, above=True))
        hours = read_dated_hours(records, year)
        hours.by_key([""] * len(k), lambda own: own)
        if not part_year and len(k) not in _HOURS_IN_YEAR:
            detail = f"The file has {len(k):,} hours, and a year has 8,760 or 8,784."
            advice = "Give them all, or set the part_year option."
            raise refusal("missing_hours", f"{detail} {advice}", line=records.lines[-1])
        return [
            Consumption(instant(hour.start), {t: mwh[t][at] * 1000 for t in mwh}, k[at])
            for at, hour in enumerate(hours.of_rows)
        ]
