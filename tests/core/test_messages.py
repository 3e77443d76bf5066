"""Messages are worded from the catalogue, and the catalogue matches the source."""

import ast
import json
import pickle
import re
import subprocess
import sys
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from datetime import date, datetime
from decimal import Decimal
from functools import cache
from pathlib import Path
from string import Formatter
from typing import NamedTuple
from zoneinfo import ZoneInfo

import jinja2
import msgspec
import pytest
from pydantic import create_model

from gateway.core.errors import ConflictError, Fault, InvalidError
from gateway.core.messages import Message, catalogue, page_text
from gateway.core.messages.catalogue import PAGE_TEXTS, WORDS

ROOT = Path(__file__).parents[2]
PACKAGES = ("gateway", "adapters", "simulators", "dashboards")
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


def code_takers(nodes: list[ast.AST]) -> dict[str, tuple[int, set[str]]]:
    """Return, for each callable that takes a message's code, its position and own keywords.

    Those are the functions and classes with the parameters `code` and `**arguments`, and the
    subclasses that inherit such a constructor.
    """
    takers, heirs = {}, []
    for node in nodes:
        function = node
        if isinstance(node, ast.ClassDef):
            function = next((n for n in node.body if getattr(n, "name", "") == "__init__"), None)
            if function is None:
                heirs += [(node.name, called(base)) for base in node.bases]
        if isinstance(function, ast.FunctionDef | ast.AsyncFunctionDef):
            args = function.args
            names = [a.arg for a in args.posonlyargs + args.args if a.arg not in ("self", "cls")]
            if args.kwarg and args.kwarg.arg == "arguments" and "code" in names:
                own = {a.arg for a in args.args + args.kwonlyargs}
                own |= takers.get(node.name, (0, set()))[1]  # two modules may share a name
                takers[node.name] = names.index("code"), own
    while found := {n: takers[base] for n, base in heirs if base in takers and n not in takers}:
        takers |= found
    takers.pop("__init__", None)
    return takers


def called(node: ast.expr) -> str:
    return getattr(node, "id", None) or getattr(node, "attr", "")


def code_patterns(node: ast.expr) -> list[str]:
    """Return a pattern for each code that an expression spells out, such as f"verdict.{value}"."""
    match node:
        case ast.Constant(str(code)):
            return [re.escape(code)]
        case ast.IfExp():
            return code_patterns(node.body) + code_patterns(node.orelse)
        case ast.JoinedStr(parts) if re.search(r"\w", "".join(literals(parts))):
            return ["".join(re.escape(text) or r"\w+" for text in literals(parts))]
    return []


def literals(parts: list[ast.expr]) -> list[str]:
    return [part.value if isinstance(part, ast.Constant) else "" for part in parts]


def fields(entry: catalogue.Entry, forms: tuple[str, ...]) -> set[str]:
    names = {part[1] for form in forms for part in Formatter().parse(form) if part[1] is not None}
    return names | ({"count"} if len(entry.english) > 1 else set())


def entry_problems(files: Mapping[str, str]) -> Iterator[str]:
    entries = [
        (entry.english[0] if name == PAGE_TEXTS else entry.code or entry.english[0], entry)
        for name, text in files.items()
        for entry in catalogue.parse(text)
    ]
    # Babel merges the repeats within a file, so keys are counted in the text.
    coded = "\n".join(text for name, text in files.items() if name != PAGE_TEXTS)
    keys = Counter(re.findall(r'^msgctxt "(.*)"', coded, re.MULTILINE))
    keys.update(re.findall(r'^(?:msgctxt .*\n)?msgid ".+', files.get(PAGE_TEXTS, ""), re.MULTILINE))
    yield from (f"{key}: defined twice" for key, count in keys.items() if count > 1)
    for key, entry in entries:
        if not all(entry.spanish):
            yield f"{key}: no Spanish"
        elif fields(entry, entry.english) != fields(entry, entry.spanish):
            yield f"{key}: the languages' fields differ"


def call_problems(files: Mapping[str, str], sources: Mapping[str, str]) -> Iterator[str]:
    texts = [text for name, text in files.items() if name not in (PAGE_TEXTS, WORDS)]
    entries = [entry for text in texts for entry in catalogue.parse(text)]
    needs = {entry.code: fields(entry, entry.english) for entry in entries if entry.code}
    nodes = [(path, node) for path, text in sources.items() for node in ast.walk(ast.parse(text))]
    takers = code_takers([node for _, node in nodes])
    # A dotted code may also stand in a table, away from the call that uses it.
    used = {n.value for _, n in nodes if isinstance(n, ast.Constant) and "." in str(n.value)}
    for path, call in nodes:
        if not isinstance(call, ast.Call) or called(call.func) not in takers:
            continue
        position, own = takers[called(call.func)]
        if len(call.args) != position + 1:  # a public code and a ready message
            continue
        given = {keyword.arg for keyword in call.keywords}
        for pattern in code_patterns(call.args[position]):
            codes = list(filter(re.compile(pattern).fullmatch, needs))
            used.update(codes)
            place = f"{path}:{call.lineno}: {ast.unparse(call.args[position])}"
            if not codes:
                yield f"{place} is not in the catalogue"
            elif None not in given:  # `**arguments` cannot be checked
                wanted = set().union(*(needs[code] for code in codes))
                if not given - own <= wanted <= given:
                    yield f"{place} takes {sorted(wanted)}"
    yield from (f"{code}: unused" for code in needs if code not in used)


class Call(NamedTuple):
    """A call or a filter, in a template or in Python. An argument that is no literal is None."""

    place: str
    name: str
    args: list[object]
    keywords: dict[str | None, object]  # `**arguments` is under None


def calls_in(path: str, text: str) -> Iterator[Call]:
    def literal(node: object) -> object:
        return node.value if isinstance(node, ast.Constant | jinja2.nodes.Const) else None

    if path.endswith(".py"):
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Call):
                args = [literal(arg) for arg in node.args]
                keywords = {each.arg: literal(each.value) for each in node.keywords}
                yield Call(f"{path}:{node.lineno}", called(node.func), args, keywords)
        return
    for node in jinja2.Environment().parse(text).find_all((jinja2.nodes.Call, jinja2.nodes.Filter)):
        name = getattr(node, "name", None) or getattr(node.node, "name", "")
        keywords = {each.key: literal(each.value) for each in node.kwargs}
        keywords |= {None: None} if node.dyn_kwargs else {}
        yield Call(f"{path}:{node.lineno}", name, [literal(arg) for arg in node.args], keywords)


def page_text_problems(text: str, calls: list[Call]) -> Iterator[str]:
    needs = {(e.english[0], e.code): fields(e, e.english) for e in catalogue.parse(text)}
    used = set()
    for call in calls:
        if call.name == "MenuEntry":
            key, given = (call.args[2], "menu"), set()
        elif call.name == "t" and call.keywords.get("context") != "menu":
            key, given = (
                (call.args[0], call.keywords.get("context")),
                {*call.keywords} - {"context"},
            )
        else:
            continue
        used.add(key)
        if call.name == "t" and (len(call.args) > 1 or key[0] is None):
            yield f"{call.place}: t takes one literal text, in English"
        elif key not in needs:
            yield f"{call.place}: {key[0]!r} is not in the catalogue"
        elif None not in given and given != needs[key]:
            yield f"{call.place}: {key[0]!r} takes {sorted(needs[key])}"
    yield from (f"{key[0]!r}: unused" for key in needs if key not in used)


def word_problems(text: str, calls: list[Call]) -> Iterator[str]:
    """Values are known only when a page is shown, so words are checked by their group."""
    groups = {entry.code.split(".")[1] for entry in catalogue.parse(text)}
    for call in calls:
        if call.name in ("word", "words") and call.args[-1] not in {*groups, None}:
            yield f"{call.place}: the catalogue has no word.{call.args[-1]}"
    given = {call.args[-1] for call in calls if call.args}  # a macro may pass a group on
    yield from (f"word.{group}: unused" for group in sorted(groups - given))


@cache
def source_files(suffix: str) -> dict[str, str]:
    paths = [path for package in PACKAGES for path in (ROOT / package).rglob(f"*.{suffix}")]
    return {str(path.relative_to(ROOT)): path.read_text() for path in paths}


def test_every_entry_has_its_spanish():
    assert list(entry_problems(FILES)) == []


def test_the_source_and_the_catalogue_agree():
    assert list(call_problems(FILES, source_files("py"))) == []


def test_the_console_and_the_catalogue_agree():
    pages = {path: text for path, text in source_files("py").items() if "dashboards." in text}
    pages |= source_files("html")
    calls = [call for path, text in pages.items() for call in calls_in(path, text)]
    assert list(page_text_problems(FILES[PAGE_TEXTS], calls)) == []
    assert list(word_problems(FILES[WORDS], calls)) == []


ENTRY = 'msgctxt "late.order"\nmsgid "{unit} is late."\nmsgstr "{unit} llega tarde."\n\n'
TAKERS = """
class Error:
    def __init__(self, code, message=None, /, *, facts=None, **arguments): ...
class LateError(Error): ...
def refusal(code, /, *, line=None, **arguments): ...
"""


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (ENTRY, []),
        (ENTRY.replace("{unit} llega tarde.", ""), ["late.order: no Spanish"]),
        (ENTRY.replace("{unit} llega", "Llega"), ["late.order: the languages' fields differ"]),
        (ENTRY * 2, ["late.order: defined twice"]),
    ],
)
def test_the_check_finds_a_bad_entry(text, expected):
    assert list(entry_problems({"a.po": text})) == expected


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("LateError('late.order', unit=1, facts={})", []),
        ("refusal(f'late.{kind}', unit=1, line=2)", []),
        ("LateError('late.order')", ["a.py:1: 'late.order' takes ['unit']"]),
        ("refusal('late.order', unit=1, site=2)", ["a.py:1: 'late.order' takes ['unit']"]),
        ("LateError('early')", ["a.py:1: 'early' is not in the catalogue", "late.order: unused"]),
        ("LateError('early', message)", ["late.order: unused"]),
    ],
)
def test_the_check_finds_a_bad_call(source, expected):
    assert list(call_problems({"a.po": ENTRY}, {"a.py": source, "b.py": TAKERS})) == expected


PAGE = 'msgid "Page {n}"\nmsgstr "Página {n}"\n\n'


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f'{PAGE}msgctxt "menu"\n{PAGE}', []),
        (PAGE.replace("Página {n}", ""), ["Page {n}: no Spanish"]),
        (PAGE.replace("Página {n}", "Página {m}"), ["Page {n}: the languages' fields differ"]),
        (PAGE * 2, ['msgid "Page {n}": defined twice']),
    ],
)
def test_the_check_finds_a_bad_entry_of_a_page(text, expected):
    assert list(entry_problems({PAGE_TEXTS: text})) == expected


@pytest.mark.parametrize(("path", "frame"), [("a.py", "%s"), ("a.html", "{{ %s }}")])
@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("t('Page {n}', n=1)", []),
        ("t('Page {n}', **values)", []),
        ("t('Page {n}', m=1)", ["'Page {n}' takes ['n']"]),
        ("t('Page {n}', 'Página {n}', n=1)", ["t takes one literal text, in English"]),
        ("t(label)", ["t takes one literal text, in English", "'Page {n}': unused"]),
        ("MenuEntry(1, '/', 'Now')", ["'Now' is not in the catalogue", "'Page {n}': unused"]),
        (
            "t('Page {n}', context='verb', n=1)",
            ["'Page {n}' is not in the catalogue", "'Page {n}': unused"],
        ),
    ],
)
def test_the_check_finds_a_bad_text_in_a_page(path, frame, source, expected):
    found = page_text_problems(PAGE, list(calls_in(path, frame % source)))
    assert [problem.removeprefix(f"{path}:1: ") for problem in found] == expected


@pytest.mark.parametrize(
    ("template", "expected"),
    [
        ("{{ x | word('theme') }}", []),
        ("{{ words('tone') }}", ["a.html:1: the catalogue has no word.tone", "word.theme: unused"]),
    ],
)
def test_the_check_finds_a_bad_group_of_words(template, expected):
    text = 'msgctxt "word.theme.dark"\nmsgid "Dark"\nmsgstr "Oscuro"\n'
    assert list(word_problems(text, list(calls_in("a.html", template)))) == expected
