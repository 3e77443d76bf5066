"""The deadline and the checklist of capacity procedure, 10."""

from dataclasses import replace
from datetime import date, datetime

import pytest

from dashboards.console.wording import Wording
from gateway.capacity.participation.rules import qualification as rules
from gateway.capacity.participation.rules.qualification import (
    Objection,
    Qualification,
    QualificationStatus,
    Tick,
)
from gateway.core.errors import ConflictError
from gateway.core.messages import Message
from gateway.core.settlement_settings import SettlementSettings
from gateway.core.working_days import WorkingDays
from gateway.registry.rules.records import UnitKind

at = datetime.fromisoformat
START, BEFORE = at("2030-01-01T00:00+01:00"), at("2029-12-01T12:00+01:00")
MET, NOT_MET = Tick(True, "Seen", BEFORE, "ana"), Tick(False, "Missing", BEFORE, "ana")


def record(status="requested", kind="demand", cross_border=False, **more):
    where = "U", "P", UnitKind(kind), cross_border
    return Qualification(1, *where, START, date(2029, 12, 5), QualificationStatus(status), **more)


def test_the_request_is_due_fifteen_working_days_before_delivery():
    # Back from New Year: 28-26, 21-17, 14-10, 7 and 5 December. 31, 25, 24 and 6 are days off.
    last_day = rules.request_by(START, WorkingDays(), SettlementSettings())
    assert last_day == date(2029, 12, 5)
    in_time, late = at("2029-12-05T23:59:59+01:00"), at("2029-12-05T23:00Z")
    rules.require_in_time(last_day, in_time, SettlementSettings())
    with pytest.raises(ConflictError, match="2029-12-05"):
        rules.require_in_time(last_day, late, SettlementSettings())
    assert rules.deemed_withdrawal(record("expected"), [], in_time) is None
    assert rules.deemed_withdrawal(record("expected"), [], late) == "deadline_missed"
    assert rules.deemed_withdrawal(record("requested"), [], late) is None


@pytest.mark.parametrize(
    ("kind", "cross_border", "left_out", "by_relevo"),
    [
        ("demand", False, {7, 14, 15}, {2, 12}),
        ("aggregation", True, {7, 15}, {2, 12}),
        ("thermal", False, {3, 14}, set()),
        ("storage", False, {3, 14}, set()),
        ("renewable", True, {3}, set()),
    ],
)
def test_each_kind_has_its_requirements(kind, cross_border, left_out, by_relevo):
    items = rules.checklist(record(kind=kind, cross_border=cross_border), {}, {}, BEFORE)
    assert {item.number for item in items} == set(range(1, 17)) - left_out
    assert {item.number for item in items if item.state == "met"} == by_relevo


@pytest.mark.parametrize(
    ("tick", "objection", "now", "state"),
    [
        (None, None, BEFORE, "open"),
        (MET, None, BEFORE, "met"),
        (NOT_MET, None, BEFORE, "failed"),
        (MET, Objection(Message.verbatim("A debt.")), BEFORE, "open"),
        (MET, Objection(Message.verbatim("A debt.")), START, "failed"),
        (MET, Objection(Message.verbatim("Late."), can_be_mended=False), BEFORE, "failed"),
    ],
)
def test_no_tick_outweighs_relevos_records(tick, objection, now, state):
    items = rules.checklist(record(), {13: tick}, {13: objection}, now)
    assert [item.state for item in items if item.number == 13] == [state]
    assert (rules.deemed_withdrawal(record(), items, now) is not None) == (state == "failed")


def test_every_requirement_has_words_and_so_have_those_of_frozen_checklists():
    frozen = {"no_subsidised_generation", "no_balancing_product_pay"}
    assert set(Wording("es").words("requirement")) == {*rules.REQUIREMENTS, *frozen}


def test_a_unit_must_be_qualified_by_the_start():
    granted = record("qualified", decided_at=BEFORE)
    late = replace(granted, decided_at=at("2030-01-02T09:00+01:00"))
    assert rules.was_qualified([], START)
    assert rules.was_qualified([granted], START)
    assert not rules.was_qualified([late], START)
    assert rules.was_qualified([late], at("2031-01-01T00:00+01:00"))
    assert not rules.was_qualified([record("refused", decided_at=BEFORE)], START)
    assert rules.why_unqualified(granted, START) is None
    assert all(
        rules.why_unqualified(record(s), START) for s in ("expected", "requested", "refused")
    )
