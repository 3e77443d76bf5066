import pytest

from dashboards.console.wording import Wording
from gateway.core.access import Role
from gateway.metering.rules.meter_readings import Source
from gateway.metering.rules.site_health import State
from gateway.orders.rules.orders import Phase, Status
from gateway.orders.rules.verification import Verdict
from gateway.registry.rules.records import UnitKind

EN, ES = Wording("en"), Wording("es")


def plain(text):
    return text.replace("\N{NO-BREAK SPACE}", " ").replace("\N{EN DASH}", "-")


@pytest.mark.parametrize(
    ("shown", "expected"),
    [
        (EN.time("2026-10-24T23:30Z"), "01:30"),
        (EN.time("2026-10-25T00:30Z"), "02:30 CEST"),
        (EN.time("2026-10-25T01:30Z"), "02:30 CET"),
        (EN.time("2026-10-25T02:00Z"), "03:00"),
        (EN.time("2026-03-29T01:00Z"), "03:00"),
        (ES.span("2027-01-12T22:00Z", "2027-01-12T23:00Z"), "mar 12 ene 2027 23:00-24:00"),
        (EN.hours("2027-01-12T22:00Z", "2027-01-13T00:00Z"), "23:00 - Wed 13 Jan 2027 01:00"),
        (EN.mw(1_234_565), "1,234.57 MW"),
        (ES.mw(1_234_565), "1.234,57 MW"),
        (ES.percent(4.999), "4,9 %"),
        (EN.mw(None), "\N{EM DASH}"),
        (EN.mw(-0.001), "0.00 MW"),
        (EN.duration(3660), "1 h 1 min"),
        (ES.day("2027-09-01T10:00Z"), "mié 1 sep 2027"),
        (ES.month(9), "septiembre"),
        (EN.month(None), "\N{EM DASH}"),
        (ES.word("passed", "verdict"), "Cumplida"),
        (ES.word("unheard_of", "verdict"), "unheard_of"),
    ],
)
def test_times_and_figures(shown, expected):
    assert plain(shown) == expected


@pytest.mark.parametrize(
    ("group", "values"),
    [
        ("role", Role),
        ("kind", UnitKind),
        ("status", Status),
        ("phase", Phase),
        ("verdict", Verdict),
        ("source", Source),
        ("health", State),
    ],
)
def test_every_value_has_its_words(group, values):
    assert set(ES.words(group)) == set(values)
