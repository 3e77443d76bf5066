from dataclasses import replace
from datetime import datetime, timedelta
from decimal import Decimal

import pytest

from gateway.core.errors import InvalidError
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import Period, parse_instant
from gateway.interruptibility.contracts.rules.contracts import Blocks, Contract
from gateway.interruptibility.contracts.rules.presets import PRESETS, PresetName, Product
from gateway.interruptibility.ordering.rules.executions import record_periods
from gateway.interruptibility.verification.rules import evidence, last_revision, progress, relay
from gateway.interruptibility.verification.rules.associated_generation import Generation
from gateway.interruptibility.verification.rules.case import StandingFailure
from gateway.interruptibility.verification.rules.judge import verify
from gateway.interruptibility.verification.rules.records import Metering, Telemetry
from gateway.interruptibility.verification.rules.reference_power import (
    Basis,
    drawn_hours,
    reference_hours,
    reference_power,
)
from gateway.metering.rules.meter_readings import Consumption, Energy, MeterReading, Source
from gateway.metering.rules.telemetry import Readings
from gateway.orders.rules.progress import Draw

PRESET = PRESETS[PresetName.TEXT_OF_2016]
PMAX = Decimal(2400)  # 200 kWh in five minutes


def at(clock, day=12) -> datetime:
    return parse_instant(f"2027-01-{day:02}T{clock}+01:00")


def span(start, end):
    return Period(at(start), at(end))


def readings(*kwh, minutes=5, estimated=False):
    step = timedelta(minutes=minutes)
    starts = [at("18:00") + n * step for n in range(len(kwh))]
    return [
        MeterReading(Period(start, start + step), Decimal(each), estimated)
        for start, each in zip(starts, kwh, strict=True)
        if each is not None
    ]


def live(p_kw=None, seconds=range(0, 901, 10), e_kwh=lambda _: None, since="18:00"):
    power = p_kw if callable(p_kw) else lambda _: p_kw
    found = Readings([s * 10**6 for s in seconds], [*map(power, seconds)], [*map(e_kwh, seconds)])
    periods = [
        *record_periods(span("17:00", "19:00")),
        span("18:00", "18:10"),
        span("18:00", "18:15"),
    ]
    return Telemetry(at(since), found, OrderSettings()).measure(periods)


def judge(generation=None, period=None, reported=(), later=(), standing=None, **metering):
    periods = record_periods(period or span("18:00", "18:15"))
    known = Metering(reported=[sent for sent in (reported, later) if sent], **metering)
    return verify(periods, PMAX, PRESET, known, generation, standing)


@pytest.mark.parametrize(
    ("kwh", "verdict", "final", "failed_periods"),
    [
        pytest.param((200, 200, 200), "passed", True, 0, id="exactly Pmax"),
        pytest.param((200, "200.000001", 200), "failed", True, 1, id="a milliwatt-hour more"),
        pytest.param((0, 201, 0), "failed", True, 1, id="one period does not pay for another"),
        pytest.param((200, None, 200), "unverifiable", False, 1, id="a hole"),
        pytest.param((201, None, 200), "failed", False, 2, id="an excess and a hole"),
    ],
)
def test_every_record_must_be_within_pmax(kwh, verdict, final, failed_periods):
    result = judge(fiscal=readings(*kwh))
    own = judge(reported=readings(*kwh))
    assert (own.verdict, own.waiting_for) == (verdict, ("fiscal_readings",))
    assert (result.verdict, result.final) == (verdict, final)
    assert (result.figures.failed_periods, result.figures.periods) == (failed_periods, 3)


def test_only_whole_periods_of_the_order_are_judged():
    drawn = readings(900, 100, 900)
    assert judge(period=span("18:00:01", "18:14:59"), reported=drawn).verdict == "passed"
    assert judge(period=span("18:00", "18:14:59"), reported=drawn).verdict == "failed"
    assert judge(period=span("18:00:01", "18:09:59"), reported=drawn).verdict == "void"


def test_each_period_takes_its_best_source():
    result = judge(
        fiscal=[*readings(100), *readings(None, 999, estimated=True)],
        reported=readings(110, 120),
        telemetry=live(1500),
    )
    assert [tuple(record.power) for record in result.records] == [
        (1200, "meter"),
        (1440, "interval"),
        (1500, "power"),
    ]
    assert (result.verdict, result.final) == ("passed", False)


def test_shorter_readings_add_up_and_longer_ones_do_not_serve():
    assert judge(reported=readings(*[40] * 15, minutes=1)).figures.pd_kw == 2400
    assert judge(reported=readings(*[40] * 14, minutes=1)).unknown_periods == 1
    assert judge(fiscal=readings(300, minutes=15)).unknown_periods == 3


@pytest.mark.parametrize(
    ("telemetry", "verdict"),
    [
        pytest.param(live(2400), "passed", id="exactly Pmax"),
        pytest.param(live(2400.001), "failed", id="a watt more"),
        # 10 s at 14,000 and 290 s at 2,000 make 2,400.
        pytest.param(live(lambda s: 14_000 if s < 10 else 2000), "passed", id="a peak in a mean"),
        pytest.param(live(lambda s: 14_001 if s < 10 else 2000), "failed", id="a higher peak"),
        # The last reading holds for 60 s, and 95% of 300 s is 285 s.
        pytest.param(live(0, [*range(0, 825, 10), 825]), "passed", id="95% covered"),
        pytest.param(live(0, [*range(0, 825, 10), 824]), "unverifiable", id="a second less"),
        pytest.param(live(e_kwh=lambda s: s // 300 * 200 + s % 300 / 2), "passed", id="a counter"),
        pytest.param(live(e_kwh=lambda s: s * 0.7), "failed", id="a counter at 2,520 kW"),
    ],
)
def test_telemetry_stands_in_for_records(telemetry, verdict):
    result = judge(telemetry=telemetry)
    assert (result.verdict, result.final) == (verdict, False)


def test_a_verdict_outlives_the_raw_readings():
    shown = map(evidence.of_record, judge(telemetry=live(2400.001)).records)
    assert judge(earlier=last_revision.from_telemetry(shown)).figures.pd_kw == Decimal("2400.001")


FISCAL, OPERATOR = ("fiscal_readings",), ("operator",)
HOUR_AT = {"contracted_kw": Decimal(4000)}  # 18:15 to 19:00 holds at most 3,150 kWh


@pytest.mark.parametrize(
    ("metering", "disputed_kw", "waits"),
    [
        pytest.param({}, None, FISCAL, id="nothing else"),
        pytest.param({"telemetry": live(2520)}, None, (), id="telemetry 5% above Pmax"),
        pytest.param({"telemetry": live(2521)}, 2521, FISCAL + OPERATOR, id="further above"),
        pytest.param({"telemetry": live(100)}, None, FISCAL, id="telemetry that sees nothing"),
        pytest.param({"fiscal": readings(600, minutes=15)}, None, (), id="a quarter-hour at Pmax"),
        pytest.param({"fiscal": readings(601, minutes=15)}, 2404, OPERATOR, id="one above"),
        pytest.param({"fiscal": readings(600, minutes=60)}, None, (), id="an hour that is low"),
        pytest.param({"fiscal": readings(3750, minutes=60)} | HOUR_AT, None, FISCAL, id="may fit"),
        pytest.param({"fiscal": readings(3751, minutes=60)} | HOUR_AT, 2404, OPERATOR, id="cannot"),
        pytest.param(
            {"fiscal": readings(601, minutes=15, estimated=True)}, None, FISCAL, id="estimate"
        ),
        pytest.param(
            {"fiscal": readings(900, minutes=15) + readings(600, minutes=15)},
            *(None, ()),
            id="corrected",
        ),
        pytest.param({"fiscal": readings(9, 9, 9), "telemetry": live(9000)}, 9000, OPERATOR),
    ],
)
def test_records_need_a_second_source(metering, disputed_kw, waits):
    result = judge(reported=readings(200, 200, 200), **metering)
    assert (result.verdict, result.dispute and result.dispute.power.kw) == ("passed", disputed_kw)
    assert result.waiting_for == waits


@pytest.mark.parametrize(
    ("known", "waits"),
    [
        pytest.param({}, FISCAL + OPERATOR, id="on records alone"),
        pytest.param({"fiscal": readings(700, minutes=15)}, (), id="borne out"),
        pytest.param(
            {"standing": StandingFailure(on_records=True)}, (), id="final in release 0.1.0"
        ),
        pytest.param({"fiscal": readings(300, minutes=15)}, OPERATOR, id="the meter agrees"),
    ],
)
def test_lower_records_take_back_no_excess(known, waits):
    result = judge(reported=readings(500, 100, 100), later=readings(100, 100, 100), **known)
    assert (result.verdict, result.figures.pd_kw, result.waiting_for) == ("failed", 6000, waits)


def test_later_telemetry_does_not_reopen_a_final_failure():
    known = {"fiscal": readings(500, 100, 100), "telemetry": live(1200)}
    assert judge(**known).waiting_for == OPERATOR
    result = judge(**known, standing=StandingFailure())
    assert (result.verdict, result.final, result.dispute.power.kw) == ("failed", True, 1200)


PLANNED = {at("18:00"): Decimal(4000)}


@pytest.mark.parametrize(
    ("generation", "verdict"),
    [
        pytest.param(Generation(PLANNED, live(3800)), "passed", id="95%"),
        pytest.param(Generation(PLANNED, live(3799.999)), "failed", id="a watt less"),
        pytest.param(Generation(PLANNED, {}, {at("18:00"): 3800}), "passed", id="fiscal 95%"),
        pytest.param(Generation(PLANNED, {}, {at("18:00"): 3799}), "failed", id="fiscal less"),
        pytest.param(Generation(PLANNED, live(0), PLANNED), "failed", id="telemetry first"),
        pytest.param(Generation(PLANNED), "unverifiable", id="no output"),
        pytest.param(Generation({}, live(4000)), "unverifiable", id="no programme"),
        pytest.param(Generation({at("18:00"): Decimal(0)}), "passed", id="a zero programme"),
    ],
)
def test_generation_keeps_95_percent_of_its_programme(generation, verdict):
    assert judge(generation, reported=readings(200, 200, 200)).verdict == verdict


def test_generation_is_judged_in_each_clock_hour():
    planned = Generation({at("17:00"): Decimal(1000)} | PLANNED, live(3000, since="17:55"))
    outputs = judge(planned, span("17:55", "18:10")).generation
    assert [(o.period, o.is_met) for o in outputs] == [
        (span("17:55", "18:00"), True),
        (span("18:00", "18:10"), False),
    ]


def contract(*products):
    blocks = tuple(Blocks(product, 1, Decimal(1)) for product in products)
    january = Period(at("00:00", 1), parse_instant("2027-02-01T00:00+01:00"))
    return Contract("C", "U", january, PresetName.TEXT_OF_2016, blocks, PMAX)


@pytest.mark.parametrize("products", [[Product.LARGE], list(Product)])
@pytest.mark.parametrize(("issued", "first"), [("15:59:59", 9), ("16:00", 10)])
def test_pa_of_the_large_product_is_of_six_whole_hours(products, issued, first):
    hours = reference_hours(contract(*products), at(issued), at("18:00"))
    assert hours == [at(f"{hour:02}:00") for hour in range(first, first + 6)]


def test_pa_of_the_small_product_is_of_the_orders_tariff_period():
    # Period 1 is 10-13 and 18-21 on working days. The 1st is a holiday, and the 4th a Monday.
    hours = reference_hours(contract(Product.SMALL), at("11:30", 5), at("18:00", 5))
    assert hours == [*(at(f"{h}:00", 4) for h in (10, 11, 12, 18, 19, 20)), at("10:00", 5)]


def test_pa_leaves_out_an_hour_with_a_hole():
    quarters = {
        start: Energy(Decimal(3000), Source.POWER) for start in span("10:00", "11:45").quarters()
    }
    drawn = Consumption(quarters, {at("12:00"): Energy(Decimal(15_000), Source.METER)})
    hours = [at("10:00"), at("11:00"), at("12:00")]
    pa = reference_power(Basis.SIX_HOURS, drawn_hours(hours, Consumption(quarters)))
    assert (pa.kw, pa.hours, pa.hours_unknown, pa.awaits_fiscal) == (12_000, 1, 2, True)
    pa = reference_power(
        Basis.SIX_HOURS, drawn_hours(hours, drawn)
    )  # telemetry gives way to the meter
    assert (pa.kw, pa.hours, pa.hours_unknown, pa.awaits_fiscal) == (15_000, 1, 2, True)
    assert reference_power(Basis.SIX_HOURS, drawn_hours(hours, Consumption())).kw is None


@pytest.mark.parametrize(
    ("first_kwh", "samples_kw", "outlook"),
    [
        (200, [2400, 2400], "on_track"),
        (200, [2400, 2401], "heading_for_failure"),
        (200, [4000, 2000], "on_track"),  # a minute at 4,000 and four at 2,000 make 2,400
        (200, [4001, 2000], "heading_for_failure"),
        (200, [2000, None], "unknown"),
        (None, [2000, 2000], "unknown"),
        (201, [0, 0], "limit_exceeded"),
    ],
)
def test_where_a_running_order_is_heading(first_kwh, samples_kw, outlook):
    served = span("18:00", "18:15")
    samples = [
        Draw(part.start, part.end, None if kw is None else Decimal(kw), int(kw is None))
        for part, kw in zip(
            [span("18:05", "18:06"), span("18:06", "18:07")], samples_kw, strict=True
        )
    ]
    so_far = judge(period=span("18:00", "18:05"), reported=readings(first_kwh))
    assert progress.assess(served, so_far, samples).outlook == outlook


EVENT = relay.Event(span("17:59", "18:05"), Decimal("48.9"))
TRIP = relay.Trip("C", "P", 1, PMAX, associated_generation=False, signalled=True)


@pytest.mark.parametrize(
    ("signalled", "metering", "generation", "verdict"),
    [
        (True, Metering(telemetry=live(2400)), None, "passed"),
        (True, Metering(telemetry=live(2400.001)), None, "failed"),
        (True, Metering(telemetry=live(lambda s: 9e4 * (s < 60), since="17:59")), None, "passed"),
        (True, Metering(telemetry=live(lambda s: 9e4 * (s < 70), since="17:59")), None, "failed"),
        (True, Metering(reported=[readings(200)]), None, "passed"),
        (True, Metering(reported=[readings(201)]), None, "failed"),
        (True, Metering(reported=[readings(201)], telemetry=live(0)), None, "failed"),
        (True, Metering(reported=[readings(201), readings(9)]), None, "failed"),
        (True, Metering(), None, "unverifiable"),
        (False, Metering(telemetry=live(0)), None, "unverifiable"),
        (False, Metering(telemetry=live(9000)), None, "failed"),
        (True, Metering(telemetry=live(0)), Generation(PLANNED, live(3800)), "passed"),
        (True, Metering(telemetry=live(0)), Generation(PLANNED, live(3799)), "failed"),
    ],
)
def test_a_relay_sheds_its_load(signalled, metering, generation, verdict):
    trip = replace(TRIP, signalled=signalled)
    assert relay.check(EVENT, trip, PRESET, metering, generation)["verdict"] == verdict


@pytest.mark.parametrize(("allowed", "refused"), [("18:02", "18:01:59"), ("20:00", "20:00:01")])
def test_an_event_lasts_from_two_minutes_to_two_hours(allowed, refused):
    relay.check_event(replace(EVENT, period=span("18:00", allowed)), at("18:00"))
    with pytest.raises(InvalidError, match="2 to 120 minutes"):
        relay.check_event(replace(EVENT, period=span("18:00", refused)), at("18:00"))
