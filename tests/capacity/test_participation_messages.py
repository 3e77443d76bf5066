"""Sentences that are built from parts are whole in either language."""

from datetime import date, datetime

import pytest

from gateway.capacity.participation.rules import qualification, transfers
from gateway.capacity.participation.rules.exits import Exit, ExitKind
from gateway.capacity.participation.rules.qualification import Requirement, RequirementState
from gateway.capacity.participation.rules.transfers import MoveKind, MoveStatus, TransferOrCession
from gateway.core.errors import RelevoError
from gateway.core.messages import Message
from gateway.core.periods import MADRID, add_months

NOW = datetime(2027, 2, 2, tzinfo=MADRID)


def wordings(message):
    return message.text("en"), message.text("es")


def refusal(rule, *arguments):
    with pytest.raises(RelevoError) as raised:
        rule(*arguments)
    return wordings(raised.value.message)


def test_an_exit():
    assert wordings(Exit("A", "P", ExitKind.WITHDRAWAL, NOW, "", "p", ()).detail) == (
        "It withdrew on 2027-02-02T00:00+01:00, and lost its awards.",
        "La unidad desistió el 2027-02-02T00:00+01:00, y perdió sus adjudicaciones.",
    )


def test_a_request_that_is_already_decided():
    request = TransferOrCession(
        MoveKind.CESSION, "A", "P", (), NOW, None, NOW, "p", 7, MoveStatus.WITHDRAWN
    )
    assert refusal(transfers.agree, request, ["Q"], NOW, "q") == (
        "The cession 7 is already withdrawn. A change needs a new request.",
        "La solicitud de cesión 7 ya está retirada. Un cambio necesita una solicitud nueva.",
    )


def test_unmet_requirements_with_their_objections():
    objections = {2: Message("checklist.no_site"), 4: None}
    items = [
        Requirement(number, "", RequirementState.OPEN, True, objection, None)
        for number, objection in objections.items()
    ]
    english, spanish = refusal(qualification.require_all_met, items)
    assert english == (
        "Requirements not met: 2, 4. It has no site with a CUPS. "
        "Check each with its evidence, or refuse the qualification."
    )
    assert spanish == (
        "Requisitos no cumplidos: 2, 4. No tiene ningún punto con CUPS. "
        "Compruebe cada uno con su justificante, o deniegue la habilitación."
    )


@pytest.mark.parametrize(
    ("day", "months", "expected"),
    [
        (date(2027, 12, 31), 2, date(2028, 2, 29)),
        (date(2027, 10, 15), 2, date(2027, 12, 15)),
        (date(2027, 2, 1), -2, date(2026, 12, 1)),
    ],
)
def test_deadlines_in_months_keep_within_the_month(day, months, expected):
    assert add_months(day, months) == expected
