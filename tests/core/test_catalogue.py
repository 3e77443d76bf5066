"""The catalogue matches the source and the console, and every entry has its Spanish."""

import ast
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from string import Formatter
from typing import NamedTuple

import jinja2
import pytest

from gateway.core.messages import catalogue
from gateway.core.messages.catalogue import PAGE_TEXTS, WORDS

ROOT = Path(__file__).parents[2]
PACKAGES = ("gateway", "adapters", "simulators", "dashboards")
FILES = {name: catalogue.read(name) for name in catalogue.files()}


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
