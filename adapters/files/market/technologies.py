"""The tables behind firmness and flexibility: technologies' history, and installations."""

from collections import defaultdict
from collections.abc import Collection
from datetime import datetime
from fractions import Fraction

from adapters.files.market.adequacy import whole_years
from adapters.files.market.hourly import TIMES, hours_of, instant, read_dated_hours
from adapters.tables.findings import CellError, quote, quoted_list
from adapters.tables.options import ReadOptions
from adapters.tables.records import Form, Records, name
from gateway.core.messages import Message
from gateway.core.periods import EARLIEST, LATEST, Period
from gateway.market.rules.firmness import Contribution, Installation, Module
from gateway.market.rules.flexibility import Energy

MOST_YEARS = 50

_TECHNOLOGY = {"technology": "tecnologia"}
_INSTALLED = {"installed_mw": "potencia instalada mw"}
_HISTORY = Form(
    "hour,technology,firm_mw,installed_mw",
    ("technology", "firm_mw", "installed_mw"),
    {**TIMES, **_TECHNOLOGY},
    {"firm_mw": "potencia firme mw", **_INSTALLED},
)
_COEFFICIENTS = Form(
    "technology,coefficient",
    ("technology", "coefficient"),
    _TECHNOLOGY,
    {"coefficient": "coeficiente|coeficiente de firmeza"},
)
_INSTALLATIONS = Form(
    "installation,technology,installed_mw,access_mw",
    ("installation", "technology", "installed_mw", "access_mw"),
    {"installation": "instalacion", **_TECHNOLOGY},
    {**_INSTALLED, "access_mw": "capacidad de acceso mw"},
)
_ENERGY = Form(
    "technology,year,mobilised_mwh,produced_mwh",
    ("technology", "year", "mobilised_mwh", "produced_mwh"),
    _TECHNOLOGY,
    {
        "year": "ano",
        "mobilised_mwh": "mobilized mwh|energia movilizada mwh",
        "produced_mwh": "energia producida mwh",
    },
)

History = dict[str, dict[datetime, Contribution]]


def read_history(
    data: bytes, options: ReadOptions, year: int | None, span: Period
) -> tuple[History, list[Message]]:
    """Read each technology's hours: all those of its calendar years that are within `span`."""
    records = Records(data, _HISTORY, options)
    technologies = records.required("technology", name)
    firm = records.required("firm_mw", records.number())
    installed = records.required("installed_mw", records.number(above=True))
    records.require_one_spelling(technologies)
    records.refuse_bad_rows()
    for line, firm_mw, installed_mw in zip(records.lines, firm, installed, strict=True):
        if firm_mw > installed_mw:
            records.findings.set_aside(line, "market.firm_over_installed")
    known = hours_of(span)

    def cover(own: range) -> range:
        years = whole_years(own, MOST_YEARS)
        return range(max(years.start, known.start), min(years.stop, known.stop)) or known

    found = read_dated_hours(records, year, stretches=True).by_key(technologies, cover)
    rows = [Contribution(*each) for each in zip(firm, installed, strict=True)]
    return {
        technology: {instant(hour): rows[at] for hour, at in hours.items()}
        for technology, hours in found.items()
    }, records.findings.warnings


def read_coefficients(
    data: bytes, options: ReadOptions
) -> tuple[dict[str, Fraction], list[Message]]:
    records = Records(data, _COEFFICIENTS, options)
    technologies = records.required("technology", name)
    coefficients = records.required("coefficient", records.number(0, 1))
    records.require_unique(technologies, lambda at: quote(technologies[at]))
    records.refuse_bad_rows()
    found = dict(sorted(zip(technologies, map(Fraction, coefficients), strict=True)))
    return found, records.findings.warnings


def read_installations(
    data: bytes, options: ReadOptions, known: Collection[str]
) -> tuple[list[Installation], list[Message]]:
    """Read a module of a `known` technology from each row (Orden TED/966/2026, article 10.2)."""

    def technology(text: str) -> str:
        if (text := name(text)) not in known:
            choices = quoted_list(known)
            raise CellError("market.no_firmness_coefficient", text=quote(text), choices=choices)
        return text

    records = Records(data, _INSTALLATIONS, options)
    names = records.required("installation", name)
    technologies = records.required("technology", technology)
    installed = records.required("installed_mw", records.number(above=True))
    access = records.required("access_mw", records.number(above=True))
    records.refuse_bad_rows()
    records.require_one_spelling(names)
    records.require_agreement(names, "access_mw", access)
    records.refuse_bad_rows()
    modules = defaultdict(list)
    for each, module in zip(names, map(Module, technologies, installed), strict=True):
        modules[each].append(module)
    access_mw = dict(zip(names, access, strict=True))
    found = [Installation(each, modules[each], access_mw[each]) for each in sorted(modules)]
    return found, records.findings.warnings


def read_energy(
    data: bytes, options: ReadOptions
) -> tuple[dict[str, dict[int, Energy]], list[Message]]:
    """Return each technology's energy by year."""
    records = Records(data, _ENERGY, options)
    technologies = records.required("technology", name)
    years = records.required("year", records.whole(EARLIEST.year, LATEST.year))
    mobilised = records.required("mobilised_mwh", records.number())
    produced = records.required("produced_mwh", records.number())
    records.require_one_spelling(technologies)
    records.refuse_bad_rows()
    keys = list(zip(technologies, years, strict=True))
    records.require_unique(
        keys, lambda at: Message("market.in_year", technology=quote(keys[at][0]), year=years[at])
    )
    records.refuse_bad_rows()
    found: dict[str, dict[int, Energy]] = defaultdict(dict)
    for (technology, year), up, made in sorted(zip(keys, mobilised, produced, strict=True)):
        found[technology][year] = Energy(up, made)
    return dict(found), records.findings.warnings
