from dataclasses import replace
from datetime import datetime
from decimal import Decimal

import pytest

from gateway.core.errors import InvalidError
from gateway.core.periods import Period
from gateway.interruptibility.ordering.rules.distributor_requests import (
    Approval,
    DistributorRequest,
    check_receipt,
    interruption_for,
)
from gateway.orders.rules.duties import Option


def at(clock):
    return datetime.fromisoformat(f"2027-01-12T{clock}+01:00")


ASKED = DistributorRequest(
    "Norte", "fax", Option.B, Period(at("18:00"), at("19:00")), Decimal(5000), "coast", "A line"
)


@pytest.mark.parametrize(
    ("option", "request_by", "answer_by"),
    [  # an hour, and half an hour, before notices that begin at 18:00, 17:45 and 16:00
        (Option.A, "17:00", "17:30"),
        (Option.B, "16:45", "17:15"),
        (Option.C, "15:00", "15:30"),
    ],
)
def test_the_deadlines_run_back_from_the_notice(option, request_by, answer_by):
    asked = replace(ASKED, option=option)
    assert (asked.request_by, asked.answer_by) == (at(request_by), at(answer_by))


@pytest.mark.parametrize(
    ("now", "option", "start"),
    [
        ("17:45:00", None, "18:00:00"),
        ("17:45:01", None, "18:00:01"),
        ("17:50:00", Option.A, "18:00:00"),
        ("18:10:00", Option.A, "18:10:00"),
    ],
)
def test_an_approval_keeps_the_start_while_the_notice_allows(now, option, start):
    call = interruption_for(ASKED, Approval("Yes", option), at(now)).at(at(now))
    assert call.period == Period(at(start), at("19:00"))
    assert (call.need_kw, call.terms["distributor"], call.terms["zone"]) == (
        5000,
        "Norte",
        "coast",
    )


def test_a_start_that_the_operator_gives_is_never_moved():
    with pytest.raises(InvalidError) as raised:
        interruption_for(ASKED, Approval("Yes", start=at("18:00")), at("17:50")).at(at("17:50"))
    assert raised.value.code == "notice_too_short"


@pytest.mark.parametrize(
    ("received", "now", "code"),
    [("12:00:01", "12:00", "received_in_future"), ("19:00", "20:00", "request_over")],
)
def test_an_impossible_receipt_is_refused(received, now, code):
    with pytest.raises(InvalidError) as raised:
        check_receipt(ASKED, at(received), at(now))
    assert raised.value.code == code
