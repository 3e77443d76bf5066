from datetime import datetime

import pytest

from gateway.core.errors import ConflictError, InvalidError
from gateway.core.settlement_settings import SettlementSettings
from gateway.core.working_days import WorkingDays
from gateway.settlement.rules.claims import Claim, require_open
from gateway.settlement.rules.statements import SettlementPeriod, Stage, deadlines

JANUARY = SettlementPeriod(2027, 1)


def claim_at(stage, now):
    due = deadlines(JANUARY, WorkingDays(), SettlementSettings())
    require_open(JANUARY, stage, due, datetime.fromisoformat(now))


# February 2027 starts on a Monday: its 15th working day is the 19th, and its 18th the 24th.
@pytest.mark.parametrize(
    ("stage", "now", "code", "deadline"),
    [
        (Stage.DRAFT, "2027-02-20T10:00+01:00", "no_advance", "2027-02-19T15:00+01:00"),
        (Stage.ADVANCE, "2027-02-24T15:00+01:00", "claims_closed", "2027-02-24T15:00+01:00"),
        (Stage.CLOSED, "2027-03-01T10:00+01:00", "claims_closed", "2027-02-24T15:00+01:00"),
    ],
)
def test_a_claim_out_of_time_is_told_the_deadline(stage, now, code, deadline):
    claim_at(Stage.ADVANCE, "2027-02-24T14:59:59+01:00")
    with pytest.raises(ConflictError) as refusal:
        claim_at(stage, now)
    assert refusal.value.code == code
    assert deadline in refusal.value.detail


def test_a_concept_needs_its_unit():
    with pytest.raises(InvalidError, match="Give the unit"):
        Claim("Too low", concept="DCSCAP")
