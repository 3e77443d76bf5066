"""What goes into an auction: bids, the required firm power curve, and a clock auction's offers."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import pairwise
from operator import attrgetter

from adapters.tables import headers
from adapters.tables.findings import CellError, quote
from adapters.tables.numbers import AmbiguousNumberError
from adapters.tables.options import ReadOptions
from adapters.tables.records import Form, Parse, Records, name, yes_or_no
from adapters.tables.times import stamps
from adapters.tables.times.clock import Clock
from adapters.tables.times.dates import date_order, require_known_epoch
from gateway.core.messages import Message
from gateway.core.periods import MADRID
from gateway.market.rules.bids import AuctionCall, Bid
from gateway.market.rules.clock_auction import Offer
from gateway.market.rules.curve import Point
from gateway.registry.rules.records import UNSUPPORTED_KINDS, AuctionKind, UnitKind

_PRICE = "price_eur_per_mw_year"
_LOWEST = "lowest_price_eur_per_mw_year"
_PRICE_HEADERS = "price eur mw year|price mw year|precio eur mw ano|precio mw ano"
_ID = {"id": "bid|bid id|oferta", "submitted_at": "submitted|fecha de presentacion"}
_POINT = {"firm_mw": "potencia firme mw", _PRICE: _PRICE_HEADERS}
_CURVE = Form(f"firm_mw,{_PRICE}", ("firm_mw", _PRICE), numbers=_POINT)
_BIDS = Form(
    f"id,firm_mw,{_PRICE}",
    ("id", "firm_mw", _PRICE),
    {
        **_ID,
        "participant": "participante",
        "provider": "proveedor",
        "unit": "unidad|installation|instalacion",
        "kind": "tipo",
        "existing": "existente",
        "qualified": "habilitado|habilitada",
        "reserve_exempt": "exento|exenta",
        "in_quota": "quota|cupo",
        "group": "business group|grupo|grupo empresarial",
    },
    {
        **_POINT,
        "unit_firm_mw": "",
        "delivery_years": "anos de prestacion",
        "co2_g_per_kwh": "co2 g kwh|emissions g kwh|emisiones g kwh|emisiones co2 g kwh",
        "co2_t_per_year": "co2 t year|co2 t ano|emissions t year|emisiones t ano",
        "flexibility": "flexibilidad",
    },
)
_OFFERS = Form(
    f"id,blocks,{_LOWEST}",
    ("id", _LOWEST),
    {**_ID, "id": "bidder|oferta|participante"},
    {
        "blocks": "bloques",
        _LOWEST: "lowest price eur mw year|precio minimo eur mw ano|precio minimo mw ano",
    },
)
_KINDS = {kind.value: kind for kind in UnitKind} | {
    "demanda": UnitKind.DEMAND,
    "agregacion": UnitKind.AGGREGATION,
    "termica": UnitKind.THERMAL,
    "almacenamiento": UnitKind.STORAGE,
    "renovable": UnitKind.RENEWABLE,
}

_MOST_MW = 10**6
_LIKE_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]000")
_ISO_TIME = re.compile(r"20\d\d-\d\d-\d\d[ T]\d\d:\d\d:\d\d(\.\d{1,6})?")
_FRACTION_OF_SECOND = re.compile(r"(?<=:\d\d:\d\d)[.,](\d+)")


def read_bids(
    data: bytes, options: ReadOptions, call: AuctionCall
) -> tuple[list[Bid], list[Message]]:
    records = Records(data, _BIDS, options)
    texts = (column for column in _BIDS.texts if column != "group" or call.max_group_percent)
    records.require_understood(*texts, *_BIDS.numbers)
    megawatts = records.number(0, _MOST_MW, above=True, places=6)
    columns = zip(
        _ids(records),
        records.required("firm_mw", megawatts),
        records.required(_PRICE, _whole_euros(records)),
        _submitted(records),
        records.optional("participant", name),
        records.optional("provider", name),
        records.optional("unit", name),
        records.optional("kind", _kind),
        records.optional("existing", yes_or_no),
        records.optional("qualified", yes_or_no),
        records.optional("unit_firm_mw", megawatts),
        records.optional("delivery_years", records.whole(1, 100)),
        records.optional("co2_g_per_kwh", records.number()),
        records.optional("co2_t_per_year", records.number()),
        records.optional("flexibility", records.number()),
        records.optional("reserve_exempt", yes_or_no),
        records.optional("in_quota", yes_or_no),
        records.optional("group", name),
        strict=True,
    )
    records.refuse_bad_rows()
    bids = list(map(Bid._make, columns))
    _require_what_the_rules_need(records, bids, call)
    units = [bid.unit for bid in bids]
    records.require_one_spelling(units)
    if len(set(units)) < len(units):
        records.require_agreement(units, "kind", (bid.kind for bid in bids), why=UNSUPPORTED_KINDS)
        for column in filter(records.has, ("provider", "existing", "unit_firm_mw")):
            records.require_agreement(units, column, map(attrgetter(column), bids))
    if call.max_group_percent is not None:
        _require_owners(records, bids)
    for line, bid in zip(records.lines, bids, strict=True):
        if bid.in_quota and bid.existing:
            records.findings.set_aside(line, "market.existing_in_quota")
        if bid.kind is UnitKind.AGGREGATION and (bid.co2_g_per_kwh or bid.co2_t_per_year):
            records.findings.set_aside(line, "market.aggregation_emits", why=UNSUPPORTED_KINDS)
    records.refuse_bad_rows()
    return bids, records.findings.warnings


def read_curve(data: bytes, options: ReadOptions) -> tuple[list[Point], list[Message]]:
    """Read the required firm power curve, whose rows may come in any order."""
    records = Records(data, _CURVE, options)
    firm = records.required("firm_mw", records.number(0, _MOST_MW * 1000))
    prices = records.required(_PRICE, records.number())
    records.require_unique(firm, lambda at: Message("market.the_point", mw=firm[at]))
    records.refuse_bad_rows()
    rows = sorted(zip(firm, prices, records.lines, strict=True))
    for (_, before, upper), (_, price, line) in pairwise(rows):
        if price > before:
            records.findings.set_aside(
                line, "market.curve_rises", before=before, upper=upper, price=price
            )
    records.refuse_bad_rows()
    return [Point(firm_mw, price) for firm_mw, price, _ in rows], records.findings.warnings


def read_offers(data: bytes, options: ReadOptions) -> tuple[list[Offer], list[Message]]:
    records = Records(data, _OFFERS, options)
    records.require_understood("blocks", "submitted_at")
    blocks = [1] * len(records.lines)
    if records.has("blocks"):
        blocks = records.required("blocks", records.whole(1, _MOST_MW))
    prices = records.required(_LOWEST, _whole_euros(records))
    columns = zip(_ids(records), blocks, prices, _submitted(records), strict=True)
    records.refuse_bad_rows()
    return [Offer(*row) for row in columns], records.findings.warnings


def _ids(records: Records) -> list[str]:
    ids = records.required("id", name)
    records.require_unique(ids, lambda at: Message("market.the_id", bid=quote(ids[at])))
    return ids


def _kind(text: str) -> UnitKind:
    if (kind := _KINDS.get(headers.key(text))) is None:
        raise CellError("market.bad_kind", text=quote(text), kinds=UnitKind, why=UNSUPPORTED_KINDS)
    return kind


def _require_owners(records: Records, bids: list[Bid]) -> None:
    """Refuse what would split a company or a group, and so hide its share."""
    owners = [bid.owner for bid in bids]
    for line, owner in zip(records.lines, owners, strict=True):
        if owner is None:
            records.findings.set_aside(line, "market.owner_needed")
    records.require_one_spelling(owners)
    for column in filter(records.has, ("participant", "provider", "unit")):
        keys, label = map(attrgetter(column), bids), Message("market.company_or_group")
        records.require_agreement(keys, "company or group", owners, label=label)


def _whole_euros(records: Records) -> Parse[Decimal]:
    number = records.number()

    def parse(text: str) -> Decimal:
        price = number(text)
        if price % 1:
            raise CellError("market.not_whole_euros", text=quote(text))
        is_doubtful = _LIKE_THOUSANDS.fullmatch(text) and price == int(text[:-4])
        if is_doubtful and not records.options.decimal:
            raise CellError("market.digits_alone", doubt=AmbiguousNumberError(text))
        return Decimal(int(price))

    return parse


def _submitted(records: Records) -> list[datetime | None]:
    if not records.has("submitted_at"):
        return [None] * len(records.lines)
    texts = {text for text in records.optional("submitted_at", str) if text}
    require_known_epoch(records.table, records.column("submitted_at"), texts)
    order = date_order(texts, records.options, records.findings)
    clock = Clock(records.options.zone or MADRID)

    def parse(text: str) -> datetime:
        return _plain_instant(text, clock) or parse_any(text)

    def parse_any(text: str) -> datetime:
        if stamps.is_serial(text):
            raise CellError("market.time_is_number", text=quote(text))
        fraction = _FRACTION_OF_SECOND.search(text)
        whole = text[: fraction.start()] + text[fraction.end() :] if fraction else text
        wall, offset, _ = stamps.parse_stamp(whole, order)
        found = clock.instants(wall) if offset is None else [wall - offset]
        if len(found) != 1:
            raise CellError("market.time_at_clock_change", text=quote(text))
        instant = datetime.fromtimestamp(found[0], UTC)
        return instant + timedelta(seconds=float(f"0.{fraction[1]}")) if fraction else instant

    return [*records.required("submitted_at", parse)]


def _plain_instant(text: str, clock: Clock) -> datetime | None:
    """Read an ISO time on a day with no clock change, quickly: nearly every bid has its own."""
    if not _ISO_TIME.fullmatch(text):
        return None
    try:
        as_utc = datetime.fromisoformat(f"{text}Z")
    except ValueError:
        return None
    offset = clock.steady_offset(int(as_utc.timestamp()))
    return None if offset is None else as_utc - timedelta(seconds=offset)


def _require_what_the_rules_need(records: Records, bids: list[Bid], call: AuctionCall) -> None:
    """Refuse blanks that a rule needs. A column may be left out unless the call needs it."""
    for setting, column in (
        (call.reserve_price_eur_per_mw_year, "existing"),
        (call.quota_mw, "in_quota"),
        (call.emissions_cap_t_per_year, "co2_t_per_year"),
        (call.flexibility_threshold, "flexibility"),
        (call.max_blocks, "unit"),
    ):
        if setting is not None:
            records.require_column(column, Message(f"market.call_needs.{column}"))

    def is_thermal(bid: Bid) -> bool:
        return bid.kind is UnitKind.THERMAL and bid.existing is not False

    has_cap = call.emissions_cap_t_per_year is not None
    needs: dict[str, Callable[[Bid], bool]] = {
        "unit": lambda _: call.max_blocks is not None,
        "kind": lambda _: True,
        "existing": lambda _: True,
        "qualified": lambda _: True,
        "co2_g_per_kwh": is_thermal,
        "co2_t_per_year": lambda bid: has_cap and bid.may_emit,
        "flexibility": lambda bid: call.flexibility_threshold is not None and is_thermal(bid),
        "delivery_years": lambda bid: call.kind is AuctionKind.MAIN and bid.existing is False,
    }
    for column in filter(records.has, needs):
        for line, bid in zip(records.lines, bids, strict=True):
            if getattr(bid, column) is None and needs[column](bid):
                records.findings.set_aside(line, "market.cell_needed", name=column)
    if call.reserve_price_eur_per_mw_year is not None and not records.has("kind"):
        records.findings.warn("market.no_kind_column")
    checks = ("kind", "existing", "unit", "delivery_years", "co2_g_per_kwh")
    if unchecked := [column for column in checks if not records.has(column)]:
        records.findings.warn("market.eligibility_not_checked", unchecked=unchecked)
