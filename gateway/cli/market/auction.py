"""The inputs and the report of `relevo market auction`."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import partial
from itertools import zip_longest

from adapters.files.market.bids import read_bids, read_curve
from adapters.tables.options import ReadOptions
from dashboards.console import charts
from dashboards.console.charts import Chart
from gateway.cli import flags, tables
from gateway.cli.files import read_file
from gateway.cli.market import drawing
from gateway.cli.market.commands import AuctionFlags
from gateway.cli.market.report import FIRM_MW, PRICE, Figure, Kind, Report, Table
from gateway.core.periods import EARLIEST, LATEST
from gateway.market.rules.auction import EXPLANATIONS, Result, clear, delivery_period
from gateway.market.rules.bids import AuctionCall, Bid, Reason
from gateway.market.rules.curve import Point
from gateway.registry.rules.records import AuctionKind
from gateway.settlement.rules.money import to_cents

_WHOLE_PERCENT = 100
_ID = Figure("id", "Bid", Kind.TEXT)
_PARTICIPANT = Figure("participant", "Participant", Kind.TEXT)
_UNIT = Figure("unit", "Unit", Kind.TEXT)
_AWARDED = Figure("awarded_mw", "Firm power awarded, MW")
_AWARDS = (
    *(_ID, _PARTICIPANT, _UNIT._replace(heading=None), FIRM_MW, PRICE),
    Figure("delivery_years", "Years"),
    Figure("cost_share_eur", "Cost share\nEUR", Kind.EUROS),
)
_LOST = (
    _ID,
    FIRM_MW,
    PRICE,
    Figure("reason", "Reason", Kind.TEXT),
    Figure("detail", None, Kind.TEXT),
)
_FILE = (
    *(Figure(key, None, Kind.TEXT) for key in ("auction", "bid", "unit", "provider")),
    *(_PARTICIPANT, Figure("kind", None, Kind.TEXT), Figure("firm_kw", None), PRICE),
    *(Figure(key, None, Kind.TIME) for key in ("start", "end")),
    Figure("auction_kind", None, Kind.TEXT),
)


def report(given: AuctionFlags, options: ReadOptions) -> Report:
    call = _call(given)
    delivery = _name_and_start(given.name, given.start) if given.out else None
    bids, warnings = read_file(given.bids, partial(read_bids, call=call), options)
    curve, more = read_file(given.curve, read_curve, options)
    result = clear(bids, curve, call)
    title = f"{call.kind.capitalize()} capacity auction"
    made = _public(title, result.awards) if given.public else _whole(title, result, curve, call)
    return replace(
        made,
        warnings=[] if given.public else warnings + more,
        out=_awards_file(result.awards, call.kind, *delivery) if delivery else None,
    )


def _call(given: AuctionFlags) -> AuctionCall:
    if given.min_offered_percent is not None and given.min_offered_percent < _WHOLE_PERCENT:
        raise flags.wrong("--min-offered-percent", "market.flag_100_or_more")
    if given.max_group_percent is not None and given.max_group_percent > _WHOLE_PERCENT:
        raise flags.wrong("--max-group-percent", "market.flag_100_or_less")
    return AuctionCall(
        AuctionKind(given.kind),
        given.max_price,
        given.reserve_price,
        given.quota_mw,
        given.emissions_cap_t,
        given.flexibility_threshold,
        given.cost_eur,
        given.max_blocks,
        given.min_offered_percent,
        given.max_group_percent,
    )


def _name_and_start(name: str | None, start: str | None) -> tuple[str, date]:
    if not (name and name.strip() and start):
        raise flags.wrong("--out", "market.flag_name_and_start")
    try:
        day = date.fromisoformat(start)
    except ValueError:
        day = date.min
    if not EARLIEST.year <= day.year < LATEST.year:
        raise flags.wrong("--start", "market.flag_day")
    return name.strip(), day


def _whole(title: str, result: Result, curve: Sequence[Point], call: AuctionCall) -> Report:
    shares = result.cost_shares_eur or ()
    awards = [
        (b.id, b.holder, b.unit, b.firm_mw, b.price_eur_per_mw_year, b.years, share)
        for b, share in zip_longest(result.awards, shares)
    ]
    lost = [
        (bid.id, bid.firm_mw, bid.price_eur_per_mw_year, reason, EXPLANATIONS[reason])
        for bid, reason in result.lost
    ]
    counts = Counter(reason for _, reason in result.lost)
    key = (tables.paragraph(EXPLANATIONS[r], f"{r}: ") for r in Reason if r in counts)
    pay, mw = Fraction(result.pay_eur_per_year), Fraction(result.awarded_mw)
    mean = to_cents(pay / mw) if mw else None
    cost = None if call.cost_eur is None or not mw else to_cents(Fraction(call.cost_eur) / mw)
    return Report(
        title,
        [
            (Figure("kind", None, Kind.TEXT), call.kind),
            (_AWARDED, result.awarded_mw),
            (Figure("pay_eur_per_year", "Pay a year, EUR", Kind.EUROS), to_cents(pay)),
            (Figure("mean_price_eur_per_mw_year", "Mean price, EUR/MW-year", Kind.EUROS), mean),
            (Figure("cost_eur_per_mw", "Auction's cost, EUR/MW", Kind.EUROS), cost),
        ],
        [
            Table("awards", "Awards, in merit order", _AWARDS, awards),
            Table("lost", "Bids that lost", _LOST, lost, "\n".join(key)),
        ],
        [],
        partial(_chart, result.awards, result.lost, curve),
    )


def _public(title: str, awards: Sequence[Bid]) -> Report:
    """Build the public result from the awards alone, to reveal nothing else (procedure, 17.1)."""
    totals: dict[str, Decimal] = defaultdict(Decimal)
    blocks = [(b.holder or b.id, b.unit, b.firm_mw, b.price_eur_per_mw_year) for b in awards]
    for holder, _, firm_mw, _ in blocks:
        totals[holder] += firm_mw
    return Report(
        f"{title}: public result",
        [(_AWARDED, sum(totals.values(), Decimal(0)))],
        [
            Table("participants", "Participants", [_PARTICIPANT, FIRM_MW], sorted(totals.items())),
            Table("awards", "Blocks", [_PARTICIPANT, _UNIT, FIRM_MW, PRICE], blocks),
        ],
        [],
        partial(_chart, awards, (), ()),
    )


def _awards_file(awards: Sequence[Bid], kind: AuctionKind, name: str, start: date) -> Table:
    rows = [
        (
            *(name, bid.id, bid.unit or bid.id, bid.provider, bid.participant),
            *(bid.kind, bid.firm_mw.scaleb(3), bid.price_eur_per_mw_year, period.start, period.end),
            kind,
        )
        for bid in awards
        for period in [delivery_period(bid, start)]
    ]
    return Table("awards", "", _FILE, rows)


def _chart(
    awards: Sequence[Bid], lost: Sequence[tuple[Bid, Reason]], curve: Sequence[Point]
) -> Chart:
    stops = (Reason.CROSSES_CURVE, Reason.PAST_CURVE, Reason.TOO_LITTLE_OFFERED)
    unselected = [bid for bid, why in lost if why in stops]
    blocks = drawing.stacked([(b.firm_mw, b.price_eur_per_mw_year) for b in (*awards, *unselected)])
    awarded = [(start, end, 0, price) for start, end, price in blocks[: len(awards)]]
    series = [
        charts.areas("Awarded", "main", awarded),
        charts.steps("Eligible, but not selected", "reference", blocks[len(awards) :]),
        drawing.required(curve),
    ]
    return drawing.plot("Firm MW", drawing.PRICE_TITLE, series)
