"""What a site's health says to check, in both languages."""

from dataclasses import replace
from datetime import UTC, datetime

import pytest

from gateway.core.messages import Message
from gateway.metering.rules.site_health import HealthFacts, State, explain

WORKING = HealthFacts(
    state=State.OK,
    polled=False,
    has_credentials=True,
    sends_records=False,
    last_seen_at=datetime(2027, 1, 12, 17, tzinfo=UTC),
    period_seconds=2.5,
    clock_skew_seconds=None,
    device_fault=None,
    last_rejection=None,
    doubt=None,
)


@pytest.mark.parametrize(
    ("changes", "english", "spanish"),
    [
        ({}, "It sends a reading every 2.5 s.", "Envía una lectura cada 2,5 s."),
        (
            {"state": State.SILENT},
            (
                "No new reading has come since 2027-01-12T18:00+01:00. "
                "Check its power, link, password and topic."
            ),
            (
                "No llega ninguna lectura nueva desde 2027-01-12T18:00+01:00. "
                "Revise su alimentación, su enlace, su contraseña y su tema."
            ),
        ),
        (
            {"state": State.CLOCK_SKEWED, "clock_skew_seconds": -3600.0},
            "Its clock is 60 min behind the gateway's. Check its time source and offset.",
            (
                "Su reloj va 60 min atrasado respecto al de la pasarela. "
                "Revise su fuente horaria y su desfase."
            ),
        ),
        (
            {"state": State.READINGS_REJECTED},
            "Its readings are being set aside.",
            "Sus lecturas se están descartando.",
        ),
        (
            {"state": State.DEVICE_FAULT, "device_fault": Message("no_answer_in_time")},
            "Its Modbus device is failing: no answer in time",
            "Su equipo Modbus está fallando: sin respuesta a tiempo",
        ),
    ],
)
def test_advice_is_whole_in_each_language(changes, english, spanish):
    advice = explain(replace(WORKING, **changes))
    assert (str(advice), advice.text("es")) == (english, spanish)
