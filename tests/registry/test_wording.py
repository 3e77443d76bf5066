"""Refusals that are put together from several messages are whole in both languages."""

import re
from pathlib import Path

import pytest

from gateway.capacity.participation.rules.transfers import MoveKind
from gateway.core.access import Caller, Role
from gateway.core.errors import ConflictError, Fault, ForbiddenError, InvalidError, cause_of
from gateway.core.messages import Message, catalogue
from gateway.core.row_errors import RowErrors
from gateway.registry.scope import not_found

ROOT = Path(__file__).parents[2]


def test_every_kind_of_missing_record_has_its_noun():
    paths = (path for top in ("gateway", "dashboards") for path in (ROOT / top).rglob("*.py"))
    kinds = {kind for p in paths for kind in re.findall(r'\bnot_found\(\s*"(\w+)"', p.read_text())}
    assert "unit" in kinds
    assert [k for k in (*kinds, *MoveKind) if not catalogue.by_code(f"registry.kind_{k}")] == []


def test_a_missing_record():
    error = not_found("order", 12345)
    assert error.code == "unknown_order"
    assert error.detail == "There is no order 12345. Check it, or create it first."
    assert error.message.text("es").startswith("No existe la orden 12345. ")


def test_a_wrong_role():
    with pytest.raises(ForbiddenError) as refused:
        Caller("ana", Role.AUDITOR).require(Role.OPERATOR, Role.ADMIN)
    error = refused.value
    assert error.detail == "This needs the role operator or admin; yours is auditor."
    assert error.message.text("es").startswith("Esto requiere el perfil operator o admin; ")


def test_the_errors_of_several_rows():
    errors = RowErrors()
    for row in (1, 2, 3):
        errors.note(ConflictError, "code_taken", Fault(Message("registry.field_needed"), row=row))
    with pytest.raises(InvalidError) as refused:
        errors.raise_any()
    assert [refused.value.message.text(language) for language in ("en", "es")] == [
        "A new record needs this field. (2 more in errors.) Nothing was stored.",
        "Un registro nuevo necesita este campo. (2 más en errors.) No se ha guardado nada.",
    ]


def test_a_connection_error_of_ours_keeps_its_spanish():
    error = ConnectionError(Message("core.server_silent"))
    assert str(error) == "the server has stopped answering"
    assert cause_of(error).text("es") == "el servidor ha dejado de responder"
