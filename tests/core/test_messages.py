"""Messages are worded from the catalogue."""

import json
import pickle
import subprocess
import sys
from dataclasses import asdict
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path
from zoneinfo import ZoneInfo

import msgspec
import pytest
from pydantic import create_model

from gateway.core.errors import ConflictError, Fault, InvalidError
from gateway.core.messages import Message, catalogue, page_text
from gateway.core.messages.catalogue import PAGE_TEXTS, WORDS

ROOT = Path(__file__).parents[2]
MADRID = ZoneInfo("Europe/Madrid")

SAMPLE = """
msgctxt "retired"
msgid "Unit {unit} is retired."
msgstr "La unidad {unit} está de baja."

msgctxt "retired.since"
msgid "Retired on {day:%Y-%m-%d}."
msgstr "De baja desde el {day:%d/%m/%Y}."

msgctxt "power"
msgid "{kw:,.2f} kW in {year}, K {k}, not {cell!r}."
msgstr "{kw:,.2f} kW en {year}, K {k}, no {cell!r}."

msgctxt "rows"
msgid "One row"
msgid_plural "{count:,} rows"
msgstr[0] "Una fila"
msgstr[1] "{count:,} filas"

msgctxt "lists"
msgid "{units}: {parts: and }."
msgstr "{units}: {parts: y }."

msgctxt "untranslated"
msgid "Only {{English}}."
msgstr ""
"""
SAMPLE_PAGE_TEXTS = """
msgid "Page {number}"
msgstr "Página {number}"

msgctxt "retired"
msgid "Page {number}"
msgstr "Hoja {number}"
"""
FILES = {name: catalogue.read(name) for name in catalogue.files()}


@pytest.fixture
def sample(monkeypatch):
    files = {"common.po": FILES["common.po"], PAGE_TEXTS: SAMPLE_PAGE_TEXTS, "sample.po": SAMPLE}
    monkeypatch.setattr(catalogue, "files", files.keys)
    monkeypatch.setattr(catalogue, "read", files.get)
    for name in ("by_code", "spanish_page_texts"):
        monkeypatch.setattr(catalogue, name, getattr(catalogue, name).__wrapped__)


RETIRED = Message("retired", unit="UP1")
WORDINGS = [
    (RETIRED, "Unit UP1 is retired.", "La unidad UP1 está de baja."),
    (
        Message("retired.since", day=date(2027, 1, 2)),
        "Retired on 2027-01-02.",
        "De baja desde el 02/01/2027.",
    ),
    (
        Message("retired.since", day=datetime(2026, 10, 25, 2, 30, fold=1, tzinfo=MADRID)),
        "Retired on 2026-10-25.",
        "De baja desde el 25/10/2026.",
    ),
    (
        Message("power", kw=1234.5, year=2027, k=Decimal("1.500"), cell="1.5"),
        "1,234.50 kW in 2027, K 1.500, not '1.5'.",
        "1.234,50 kW en 2027, K 1,500, no '1.5'.",
    ),
    (Message("rows", count=0), "0 rows", "0 filas"),
    (Message("rows", count=1), "One row", "Una fila"),
    (
        Message("lists", units=iter(["A", "B"]), parts=[Message("rows", count=2000), 7]),
        "A, B: 2,000 rows and 7.",
        "A, B: 2.000 filas y 7.",
    ),
    (
        Message.join([ConflictError("retired", unit="A").message, None, Message.verbatim("{x}")]),
        "Unit A is retired. {x}",
        "La unidad A está de baja. {x}",
    ),
    (
        Message("retired", unit=InvalidError("rows", count=2)),
        "Unit 2 rows is retired.",
        "La unidad 2 filas está de baja.",
    ),
    (Message("retired", unit=Path("a/b")), "Unit a/b is retired.", "La unidad a/b está de baja."),
    (Message.verbatim(OSError("No route")), "No route", "No route"),
    (Message("untranslated"), "Only {English}.", "Only {English}."),
    (Message("forgotten", unit=None), "forgotten unit=None", "forgotten unit=None"),
    (Message("retired", site="S1"), "retired site=S1", "retired site=S1"),
]


@pytest.mark.parametrize(("message", "english", "spanish"), WORDINGS)
def test_a_message_reads_the_same_when_new_stored_or_pickled(sample, message, english, spanish):
    stored = Message.from_json(json.loads(json.dumps(message.to_json())))
    for copy in (message, stored, pickle.loads(pickle.dumps(message))):
        assert (str(copy), copy.text("es")) == (english, spanish)
        assert {copy} == {message}


def test_text_that_an_old_release_stored_is_shown_as_it_is():
    assert Message.from_json("The disk is full.").text("es") == "The disk is full."


def test_a_message_is_a_value(sample):
    units = ["A"]
    message = Message("retired", unit=units)
    units.append("B")
    assert str(message) == "Unit A is retired."
    assert message != RETIRED
    assert sorted([RETIRED, message]) == [message, RETIRED]
    with pytest.raises(AttributeError):
        message.code = "other"


def test_a_page_text_is_found_by_its_english(sample):
    assert page_text("Page {number}", "es", number=2) == "Página 2"
    assert page_text("Page {number}", "en", number=2) == "Page 2"
    assert page_text("Page {number}", "es", context="retired", number=2.1) == "Hoja 2.1"
    assert page_text("Unknown", "es") == "Unknown"


def test_a_message_goes_out_as_a_plain_english_string(sample):
    model, plain = (create_model("Out", detail=(kind, ...)) for kind in (Message, str))
    for mode in ("validation", "serialization"):
        assert model.model_json_schema(mode=mode) == plain.model_json_schema(mode=mode)
    assert model(**asdict(Fault(RETIRED))).model_dump_json() == '{"detail":"Unit UP1 is retired."}'
    assert model(detail="Old text.").model_dump(mode="json") == {"detail": "Old text."}
    assert msgspec.json.encode([RETIRED], enc_hook=str) == b'["Unit UP1 is retired."]'


def test_an_error_keeps_its_public_code_message_and_facts_when_pickled(sample):
    faults = (Fault(RETIRED, line=3),)
    error = ConflictError("retired.since", day=date(2027, 1, 2), faults=faults, facts={"left": 1})
    for copy in (error, pickle.loads(pickle.dumps(error))):
        assert type(copy) is ConflictError
        assert (copy.code, copy.facts, copy.faults) == ("retired", {"left": 1}, faults)
        assert copy.detail == str(copy) == "Retired on 2027-01-02."
        assert copy.message.text("es") == "De baja desde el 02/01/2027."


def test_an_error_takes_a_public_code_and_a_ready_message(sample):
    error = InvalidError("invalid_request", RETIRED)
    assert (error.code, error.detail) == ("invalid_request", "Unit UP1 is retired.")


def test_making_a_message_does_not_load_babel():
    program = f"import sys, {Fault.__module__} as e; e.InvalidError('x'); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True)
    assert "babel" not in loaded.split()


def test_only_a_page_in_spanish_reads_the_texts_of_the_pages():
    program = """
from gateway.core.messages import Message, catalogue, page_text
read = catalogue.read
catalogue.read = lambda name: print(name) or read(name)
Message("unheard_of").text("es"), page_text("Orders", "en")
"""
    read = subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True)
    assert set(read.split()) == set(FILES) - {PAGE_TEXTS, WORDS}
