"""Each revision stores its case, and judging that again gives the same verdict."""

from dataclasses import replace
from datetime import UTC, timedelta
from decimal import Decimal

from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.capacity.verification.rules import case as capacity
from gateway.capacity.verification.rules.judge import judge
from gateway.core.messages import Message
from gateway.interruptibility.contracts.rules.presets import PRESETS
from gateway.interruptibility.verification.rules import case as interruption
from gateway.interruptibility.verification.rules.records import Measured, Metering, Power
from gateway.interruptibility.verification.rules.reference_power import DrawnHour
from gateway.metering.rules.meter_readings import Consumption, Energy, MeterReading, Rival, Source
from gateway.orders.rules.evidence import Decision
from gateway.orders.rules.verification import Flag, Verdict
from gateway.orders.store import stored_cases
from gateway.orders.store.verifications import Revision
from gateway.registry.rules.records import Site
from gateway.registry.rules.tariffs import KFactors, Tariff
from gateway.schedules.rules.programmes import Adoption, Planned, Receipt
from tests.capacity.cases import at, baseline, dec, span
from tests.interruptibility.test_verification import interrupt, send, send_generation, send_records
from tests.support.replay import replayed


def decide(world, order_id, verdict):
    world.api.ok("POST", f"/orders/{order_id}/decision", {"verdict": verdict, "reason": "Seen"})


def test_a_reduction_is_replayed_through_its_like_days_and_its_decision(world):
    site = world.plant("A", loss_percent=6.7)
    void = world.order("A", "20:00", "21:00")
    cancelled = world.api.ok("POST", f"/orders/{void}/cancel")["verification"]
    assert (cancelled["rule_version"], cancelled["has_case"]) == (1, True)
    order = world.order("A")
    pending = world.api.read(f"/orders/{order}")["verification"]
    assert (pending["rule_version"], pending["has_case"]) == (None, False)
    world.api.ok("POST", f"/orders/{order}/decline", {"reason": "A fault"})
    world.clock("19:00")
    world.verification(order)
    send(world, site, 3333.333, "18:00", "19:00")
    world.verification(order, verdict="failed")
    world.real_k(1.25)
    world.meter(site, [600.001] * 4)  # a pass that no hour around it bears out
    decide(world, order, "failed")

    found = replayed(world.server, order, "reduce")
    assert (found[0]["verdict"], found[-2]["verdict"]) == ("unverifiable", "passed")
    assert "declined" in found[-1]["flags"]
    summary = Message.from_json(found[-1]["summary"])
    assert summary.text("es").startswith("Incumplida, por decisión de ")
    event = world.api.items("/events", order_id=order, type="order.verified")[-1]
    assert event["data"]["summary"] == str(summary)
    assert [each["verdict"] for each in replayed(world.server, void, "reduce")] == ["void"]


def test_a_large_case_stores_only_the_sites_that_changed(world):
    sites = world.aggregation("A", [100] * 60)
    order = world.order("A")
    world.clock("19:00")
    world.verification(order)
    for n, site in enumerate(sites[:3]):
        world.meter(site, [n + 1] * 4)
    quarters = [world.span(f"18:{minute}", f"18:{minute + 15}") for minute in range(0, 60, 15)]
    every_site = [{"site": site, "kwh": 9} | quarter for site in sites for quarter in quarters]
    world.api.ok("POST", "/telemetry", every_site)
    world.settle()
    assert len(replayed(world.server, order, "reduce")) == 5
    query = "SELECT whole_case_revision FROM verifications WHERE order_id = $1 ORDER BY revision"
    assert [row[0] for row in world.server.sql(query, order)] == [None, 1, 1, 1, None]


def test_an_interruption_is_replayed_with_what_it_keeps_from_its_last_revision(world):
    site = world.contract("A", small=0, large=1, associated_generation=True)
    send_generation(world, "A", "programmes", 4000)
    world.meter(site, [3000] * 12, start="06:00")
    order = interrupt(world, "A", "18:00", "18:10")
    world.clock("19:00")
    send(world, site, 5000.001, "18:00", "18:10", gen_kw=3900)
    world.verification(order, verdict="failed")
    send_records(world, site, [5040, 5040])
    world.verification(order, verdict="failed", final=True)
    own = world.server.as_role("provider", provider=world.provider)
    world.meter(site, [100, 100], api=own, step=timedelta(minutes=5))
    world.verification(order, flags=["metering_conflict", "records_disputed"])
    decide(world, order, "passed")

    *_, stood, decided = replayed(world.server, order, "interrupt")
    assert (stood["verdict"], stood["final"], decided["verdict"]) == ("failed", True, "passed")
    assert (stood["interruption"]["pd_kw"], stood["interruption"]["pa_kw"]) == (5040, 12_000)


def test_the_digest_covers_the_figures_and_not_the_summary():
    case = capacity.Case(span(0, 60), dec(2000), baseline([5000] * 4), [], {})

    def digest(case, **changes):
        found = judge(case)
        return Revision.of(1, case, 1, found._replace(document=found.document | changes)).digest

    assert digest(case) == digest(case, summary=Message.verbatim("Other words."))
    assert digest(case) != digest(replace(case, reduce_kw=dec("2000.001")))


def mapping(keys, values):
    return st.dictionaries(keys, values, max_size=2)


def few(values):
    return st.lists(values, max_size=2)


NUMBERS = st.decimals(allow_nan=False) | st.just(Decimal("0.1000000000000000000000000000000010"))
INSTANTS = st.datetimes(timezones=st.just(UTC))
PERIODS = st.integers(0, 999).map(lambda minute: span(minute, minute + 5))
SOURCES, FLAGS = st.sampled_from(Source), st.frozensets(st.sampled_from(Flag))
DECISIONS = st.none() | st.builds(
    Decision, st.sampled_from(Verdict), st.text(), st.text(), INSTANTS
)
ENERGIES = mapping(INSTANTS, st.builds(Energy, NUMBERS, SOURCES, st.booleans()))
RIVALS = mapping(st.sampled_from(Rival), mapping(INSTANTS, NUMBERS))
RECEIPTS = st.just(Receipt(7, at(0), annulled=True, adoption=Adoption("why", "who", at(1))))
POWERS = st.builds(Power, NUMBERS, SOURCES)
READINGS = few(st.builds(MeterReading, PERIODS, NUMBERS, st.booleans()))
CAPACITY_CASES = st.builds(
    capacity.Case,
    PERIODS,
    NUMBERS,
    mapping(INSTANTS, st.builds(Planned, NUMBERS, st.none() | RECEIPTS)),
    few(st.builds(Site, st.text(), st.sampled_from(Tariff), few(NUMBERS).map(tuple), NUMBERS)),
    mapping(st.text(), st.builds(Consumption, ENERGIES, ENERGIES, RIVALS, st.just({at(0)}))),
    k=st.builds(KFactors, mapping(INSTANTS, NUMBERS), few(INSTANTS)),
    other_orders=few(PERIODS),
    final_failures=few(few(st.none() | NUMBERS)),
    flags=FLAGS,
    decision=DECISIONS,
)
INTERRUPTION_CASES = st.builds(
    interruption.Case,
    *(st.none() | PERIODS, few(PERIODS), NUMBERS, NUMBERS, NUMBERS),
    *(st.sampled_from(list(PRESETS.values())), FLAGS, DECISIONS),
    metering=st.builds(
        Metering,
        READINGS,
        few(READINGS),
        mapping(PERIODS, st.builds(Measured, st.none() | POWERS, st.booleans())),
        mapping(PERIODS, POWERS),
    ),
    standing=st.none() | st.builds(interruption.StandingFailure, st.none() | few(PERIODS)),
    pa_hours=few(st.none() | st.builds(DrawnHour, NUMBERS, st.booleans())),
)


@settings(max_examples=60)
@given(CAPACITY_CASES | INTERRUPTION_CASES)
def test_a_case_is_decoded_to_the_last_digit(case):
    pieces = stored_cases.encode(case)
    decoded = stored_cases.decode(pieces, type(case))
    assert decoded == case
    assert str(decoded.reduce_kw) == str(case.reduce_kw)
