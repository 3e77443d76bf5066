"""Every line keeps its exact case, and pricing the stored case again gives the same line."""

from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

import msgspec
import pytest

from gateway.api.schemas.settlement.claims import Concept
from gateway.capacity.availability.rules.availability import Availability
from gateway.capacity.settlement.rules import pay_and_penalties
from gateway.core.database import connections
from gateway.core.periods import HOUR, Period
from gateway.core.working_days import WorkingDays
from gateway.interruptibility.contracts.rules.presets import PresetName, Product
from gateway.interruptibility.indices.rules.indices import Index
from gateway.interruptibility.settlement.rules import guarantees as contract_rules
from gateway.interruptibility.settlement.rules import monthly_amounts
from gateway.interruptibility.settlement.rules.conduct import InformationBreach
from gateway.interruptibility.settlement.rules.prices import PriceKind
from gateway.registry.rules.unit_history import UnitHistory
from gateway.runtime.extensions import services
from gateway.settlement.billing import Billing
from gateway.settlement.rules.lines import Line, LineKey, differences, net, price_again
from gateway.settlement.rules.payment_guarantees import Requirement
from gateway.settlement.rules.statements import SettlementPeriod, Stage, deadlines
from gateway.settlement.store import guarantees, statements
from tests.capacity import test_pay_and_penalties as capacity
from tests.interruptibility.rules import conducts
from tests.interruptibility.rules.conducts import LARGE, PRICES, SMALL, evening, failed, finding
from tests.interruptibility.rules.test_guarantees import drew

CASES = {part.service: part.cases for part in services() if isinstance(part, Billing)}
MARCH = SettlementPeriod(2099, 3)
LABELS = ("contract", "product", "month")
KEY = LineKey("P", "U", "DCSCAP", "capacity")


def capacity_lines():
    """The mean price, the hours held and the mean power all have decimals without end."""
    held = Period(capacity.YEAR.start, capacity.on(6, 11) + HOUR / 3)
    awards = capacity.award(1000, "10000.15", held), capacity.award(2000, "25000.05", held)
    history = UnitHistory("U", [capacity.version(*awards)])
    thirds = Fraction(9001, 3), Fraction(60001, 3), Fraction(2, 3), Fraction(5000, 3)
    short = Availability("U", *thirds, 9, 9, ())
    return [
        *pay_and_penalties.monthly_pay(history, conducts.month(6)),
        *capacity.penalties(capacity.failed_in(1, 2, 3), *awards, terms=capacity.MONTHLY).lines,
        pay_and_penalties.availability_penalty(short, "P", capacity.TERMS),
    ]


def interruptibility_lines():
    unavailable = [finding(Index.AVAILABILITY, Product.LARGE)]
    short = [finding(index, Product.SMALL) for index in (Index.AVAILABILITY, Index.PERIOD_6)]
    prices = replace(
        PRICES, eur_per_mwh={**PRICES.eur_per_mwh, (PriceKind.DAY_AHEAD, evening(1)): Decimal(7)}
    )
    stories = [
        {"orders": [conducts.order(1, 0, 20)], "preset": PresetName.LAST_TEXT},
        {"orders": [1, 2], "failures": [failed(2, 5001, 5), failed(3)]},
        {"failures": [conducts.relay(2), failed(3)]},
        {"months": {2: unavailable, 3: unavailable}},
        {"breach": InformationBreach(evening(2), "No answer")},
        {"delivery": [*short, finding(Index.COMMUNICATIONS)]},
        {"orders": [2], "failures": [failed(2, final=False)]},
    ]
    lines = []
    for done in (conducts.conduct(SMALL, LARGE, **story) for story in stories):
        for month in map(conducts.month, (1, 2, 3, 12)):
            lines += monthly_amounts.lines(done, prices, month, "P") + monthly_amounts.exposure(
                done, prices, month, "P"
            )
    return lines


def guarantee_lines():
    for failures, consumed in (
        ([failed(2)], drew(12_000)),
        ([], drew(11_000)),
        ([], drew(12_000, 50)),
    ):
        done = conducts.conduct(failures=failures)
        yield contract_rules.required(done, PRICES, conducts.month(3), [consumed]).line(
            "P", done.contract
        )


def as_json(lines):
    return msgspec.json.decode(msgspec.json.encode(lines))


def from_case_alone(line):
    """Price a line again, after spoiling all that its case should give."""
    kept = {name: value for name, value in line.inputs.items() if name in (*LABELS, "due")}
    spoilt = replace(line, amount_eur=Decimal(1), formula="", inputs=kept)
    return price_again(spoilt, CASES[line.service])


@pytest.fixture
async def conn(sandbox):
    """A transaction that is never committed."""
    pool = await connections.connect(sandbox.connection["database_url"], "test", 1)
    async with pool.acquire() as conn:
        await conn.execute("BEGIN; INSERT INTO providers VALUES ('P') ON CONFLICT DO NOTHING")
        yield conn
        await conn.execute("ROLLBACK")
    await pool.close()


async def stored(conn, lines):
    due, published = deadlines(MARCH, WorkingDays(), capacity.TERMS), (evening(3), "test", None)
    statement = await statements.add(conn, MARCH, Stage.ADVANCE, {"lines": lines}, due, published)
    return (await statements.sections(conn, [statement.id]))["lines"]


async def test_each_concepts_stored_case_gives_its_line_again(conn):
    lines = capacity_lines() + interruptibility_lines()
    assert {line.concept for line in lines} == set(Concept)
    assert as_json(list(map(from_case_alone, await stored(conn, lines)))) == as_json(lines)


async def test_a_resettlement_keeps_the_cases_of_the_lines_that_are_due(conn):
    due = capacity_lines() + interruptibility_lines()
    billed = [Line(*KEY, Decimal(5)), Line(*KEY._replace(unit="GONE"), Decimal(7))]  # with no case
    lines = differences(billed, due)
    resettled = await stored(conn, lines)
    assert as_json(list(map(from_case_alone, resettled))) == as_json(lines)
    assert differences(map(from_case_alone, net(billed, resettled)), due) == []


async def test_a_guarantee_keeps_the_cases_of_the_lines_that_it_covers(conn):
    lines, service = list(guarantee_lines()), "interruptibility"
    required = {"P": Requirement(2099, 3, Decimal(1), MARCH.last_day, service, False)}
    await guarantees.add_requirements(conn, required, {"P": lines}, evening(3), revised=False)
    found = await guarantees.stake_at_close(conn, service, MARCH)
    assert as_json(list(map(from_case_alone, found))) == as_json(lines)


def test_those_lines_have_every_kind_of_case():
    lines = [*capacity_lines(), *interruptibility_lines(), *guarantee_lines()]
    kinds = {kind.__struct_config__.tag for cases in CASES.values() for kind in cases}
    assert {line.case[0] for line in lines} == kinds | {"difference"}


def test_a_case_is_stored_as_a_short_list_of_exact_figures():
    # Ten days and 20 minutes of June: 1 MW x 10,000.15 / 12 x 240 1/3 / 720 is 278.167...
    line = capacity_lines()[0]
    assert as_json(line.case) == ["monthly_pay", "1000", "10000.15", "721/3", 720]
    assert (line.rule_version, line.amount_eur) == (1, Decimal("278.17"))


def test_only_amounts_decide_on_a_resettlement():
    fresh = capacity_lines()
    assert differences([Line(*x.key, x.amount_eur, "other words") for x in fresh], fresh) == []
