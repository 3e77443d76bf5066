from dataclasses import replace
from datetime import datetime, timedelta
from decimal import Decimal

import pytest

from gateway.core.messages import Message
from gateway.core.order_settings import OrderSettings
from gateway.core.periods import Period
from gateway.monitoring.notifications.rules import wording
from gateway.monitoring.notifications.rules.escalation import (
    AlarmNews,
    OrderNews,
    alarm_steps,
    order_steps,
)
from gateway.monitoring.notifications.rules.receivers import (
    Person,
    email_address,
    mobile_number,
    retry_pause,
)
from gateway.orders.rules.duties import Reduce
from gateway.orders.rules.orders import Order
from gateway.registry.rules.records import Dispatch

NOON = datetime.fromisoformat("2027-07-13T12:00+02:00")
OWN = [Person("P", name, "es", ()) for name in "abc"]
OPERATORS = [Person(None, name, "es", ()) for name in "XY"]


def at(minutes):
    return NOON + timedelta(minutes=minutes)


def order(notice_minutes=180, ack_minutes=15, **changes):
    period = Period(at(notice_minutes), at(notice_minutes + 60))
    kw, settings = Decimal(1500), OrderSettings(ack_minutes=ack_minutes)
    made = Order(
        7,
        1,
        1,
        "U",
        "P",
        Dispatch.SITES,
        period,
        kw,
        kw,
        settings,
        NOON,
        at(ack_minutes),
        "",
        Reduce(),
    )
    return replace(made, **changes)


def alarm(kind, **data):
    unanswered = {"cleared_at": None, "acknowledged_at": None}
    return AlarmNews({"kind": kind, "raised_at": NOON, "data": data} | unanswered, None)


def timetable(steps):
    return " ".join(f"{s.person.name}{(s.at - NOON).total_seconds():.0f}" for s in steps)


@pytest.mark.parametrize(
    ("given", "own", "seconds"),
    [
        (order(), OWN, "a0 b300 c600 X900 Y1200 a1500"),
        (order(15, 5), OWN, "a0 b100 c200 X300 Y400 a500"),
        (order(0, 1), OWN, "a0 b20 c40 X60 Y80 a300"),
        (order(180, 1440), OWN, "a0 b1800 c3600 X5400 Y7200 a9000"),  # half its notice
        (order(), [], "X900 Y1200 X2400 Y2700 X3900 Y4200"),
    ],
)
def test_the_operator_is_reached_by_the_deadline(given, own, seconds):
    assert timetable(order_steps(given, own, OPERATORS)[:6]) == seconds


def test_an_order_that_a_device_answers_is_told_once_and_never_as_history():
    news = OrderNews(order(acknowledged_at=NOON), 1, is_obeyed=False, is_taken_up=False)
    cases = [(at(1), True), (at(1), False), (at(16), True)]
    told = [news.is_worth_telling(now, "P", is_first=is_first) for now, is_first in cases]
    assert told == [True, False, False]


def test_an_escalation_ends_with_its_order_or_when_staff_take_it_up():
    news = OrderNews(order(), 1, is_obeyed=False, is_taken_up=False)
    assert [news.escalates(at(minutes)) for minutes in (239, 240)] == [True, False]
    assert not news.is_worth_telling(at(240), "P", is_first=True)
    assert not replace(news, is_taken_up=True).escalates(at(20))


def test_only_an_urgent_alarm_goes_down_the_lists_and_none_outlives_its_shift():
    assert timetable(alarm_steps(alarm("order_failing"), OWN, OPERATORS)) == "X0 a0 Y300 b300 c600"
    assert timetable(alarm_steps(alarm("programme_missing"), OWN, OPERATORS)) == "X0 a0"
    short = alarm("shift_short", end=at(30).isoformat())
    assert [short.is_worth_telling(at(m), None, is_first=True) for m in (29, 30)] == [True, False]


def test_two_hundred_orders_fit_one_sms_and_its_link_is_never_cut():
    link = "https://relevo.example.com/ack/" + "a" * 26
    news = [OrderNews(order(id=n), 1, False, False) for n in range(200)]
    letter = wording.to_provider(news, NOON, link)
    text = "Relevo: 200 órdenes nuevas. La primera empieza el 13/07 15:00 CEST."
    assert letter.sms("es", sandbox=False) == f"{text} {link}"
    assert "\nAnd 150 more.\n" in letter.mail(None, "en", sandbox=False)[1]
    long = replace(letter, gist=Message.verbatim("x" * 300)).sms("es", sandbox=False)
    assert (len(long), long.endswith(f"... {link}")) == (160, True)


def test_addresses_and_numbers():
    bad = [
        "a@b.es\nBcc: c@d.es",
        "A <a@b.es>",
        "a@b.es,c@d.es",
        "=?utf-8?q?a?=@b.es",
        "a@b.es\n",
        None,
    ]
    assert [text for text in [*bad, "o'neill+1@b.es"] if email_address(text)] == ["o'neill+1@b.es"]
    numbers = [
        "600 11 22 33",
        "0034-600.112.233",
        "+351 912 345 678",
        "91 000 00 00",
        "600/1&a=b",
        None,
    ]
    expected = ["+34600112233", "+34600112233", "+351912345678", None, None, None]
    assert list(map(mobile_number, numbers)) == expected


def test_retries_come_soon_at_first_and_never_stop():
    pauses = [retry_pause(failures).total_seconds() for failures in (1, 2, 3, 7, 59, 10**6)]
    assert pauses == [1, 2, 4, 60, 60, 300]


def test_an_escalation_goes_on_with_longer_pauses_until_the_order_is_over():
    steps = order_steps(order(), OWN[:1], OPERATORS[:1])
    minutes = [(step.at - NOON) // timedelta(minutes=1) for step in steps if step.person in OWN]
    assert minutes == [0, 20, 40, 80, 140, 200, 260]
