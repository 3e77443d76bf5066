"""The inputs and the report of `relevo market clock-auction`."""

from collections.abc import Sequence
from fractions import Fraction
from functools import partial

from adapters.files.market.bids import read_offers
from adapters.tables.findings import listed
from adapters.tables.options import ReadOptions
from dashboards.console import charts
from dashboards.console.charts import Chart
from gateway.cli.files import read_file
from gateway.cli.market import drawing
from gateway.cli.market.commands import ClockAuctionFlags
from gateway.cli.market.report import PRICE, Figure, Kind, Report, Table
from gateway.core.messages import Message
from gateway.market.rules.clock_auction import Clock, Round, run
from gateway.settlement.rules.money import to_cents

_ID = Figure("id", "Bidder", Kind.TEXT)
_AWARDS = (_ID, Figure("blocks", "Blocks"), Figure("mw", "MW"), PRICE)
_LOST = (_ID, Figure("blocks", "Blocks"), Figure("reason", "Reason", Kind.TEXT))
_ROUNDS = (
    *(Figure("round", "Round"), PRICE, Figure("offered_blocks", "Blocks\noffered")),
    Figure("left", "Who left", Kind.TEXT),
)


def report(given: ClockAuctionFlags, options: ReadOptions) -> Report:
    clock, size_mw = Clock(given.blocks, given.opening_price, given.step), given.block_mw
    offers, warnings = read_file(given.bids, read_offers, options)
    result = run(offers, clock)
    price, blocks = result.price_eur_per_mw_year, sum(won for _, won in result.won)
    awards = [(offer.id, won, won * size_mw, price) for offer, won in result.won if won]
    lost = [
        (o.id, o.blocks - won, "left" if o.lowest_price_eur_per_mw_year > price else "outbid")
        for o, won in result.won
        if won < o.blocks
    ]
    rounds = [
        (n, r.price_eur_per_mw_year, r.offered_blocks, str(listed([o.id for o in r.left])) or None)
        for n, r in enumerate(result.rounds, 1)
    ]
    pay_eur = to_cents(Fraction(blocks * size_mw * price))
    if blocks < clock.blocks:
        warnings.append(Message("market.few_blocks", wanted=clock.blocks, blocks=blocks))
    return Report(
        "Auction of interruptibility blocks",
        [
            (PRICE._replace(heading="Price, EUR/MW-year"), price),
            (Figure("awarded_blocks", "Blocks awarded"), blocks),
            (Figure("pay_eur_per_year", "Fixed pay a year, EUR", Kind.EUROS), pay_eur),
        ],
        [
            Table("awards", "Awards", _AWARDS, awards),
            Table("lost", "Blocks that lost", _LOST, lost),
            Table("rounds", "Rounds", _ROUNDS, rounds),
        ],
        warnings,
        partial(_chart, result.rounds, clock),
    )


def _chart(rounds: Sequence[Round], clock: Clock) -> Chart:
    offered = [  # in steps, so that it meets the blocks wanted at the auction's price
        (then.offered_blocks, each.price_eur_per_mw_year)
        for at, each in enumerate(rounds)
        for then in rounds[at : at + 2]
    ]
    wanted = [(clock.blocks, price) for price in (0, clock.opening_price_eur_per_mw_year)]
    series = [charts.curve("Wanted", "limit", wanted), charts.curve("Offered", "main", offered)]
    return drawing.plot("Blocks", drawing.PRICE_TITLE, series)
