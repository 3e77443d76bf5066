"""What import-linter cannot check of the layout: the size of folders, and shared code's words."""

import ast
import re
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SHARED = [
    "core",
    "events",
    "registry",
    "metering",
    "schedules",
    "orders",
    "delivery",
    "activations",
    "settlement",
]
SERVICE_OR_TRANSPORT = re.compile(r"(?i:capacity|interruptibility|mqtt|modbus)|SCAP")
# Values that release 0.1.0 published, and so cannot be renamed.
PUBLIC_VALUES = {"insufficient_capacity", "modbus_fault", "modbus"}


def words_in_code(source):
    """Give a module's names and strings, but not its docstrings, which cite regulations."""
    tree = ast.parse(source)
    docstrings = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    for node in ast.walk(tree):
        if id(node) not in docstrings:
            yield from (value for _, value in ast.iter_fields(node) if isinstance(value, str))


def named_in(source):
    return {word for word in words_in_code(source) if SERVICE_OR_TRANSPORT.search(word)}


@pytest.mark.parametrize("subject", SHARED)
def test_shared_code_names_no_service_and_no_transport(subject):
    modules = list((ROOT / "gateway" / subject).rglob("*.py"))
    found = {(path.name, word) for path in modules for word in named_in(path.read_text())}
    assert modules
    assert {(name, word) for name, word in found if word not in PUBLIC_VALUES} == set()


def test_the_search_finds_names_and_sql_but_not_citations():
    source = '"""Capacity procedure, 12.2."""\nby_modbus = "service = \'capacity\'"'
    assert named_in(source) == {"by_modbus", "service = 'capacity'"}


def test_no_folder_has_over_25_modules():
    tops = ("gateway", "adapters", "dashboards", "simulators", "tests")
    modules = (path for top in tops for path in (ROOT / top).rglob("*.py"))
    counts = Counter(path.parent for path in modules if path.name != "__init__.py")
    assert {str(folder): n for folder, n in counts.items() if n > 25} == {}


def test_the_map_matches_the_folders():
    page = (ROOT / "docs/architecture.md").read_text()
    named = set(re.findall(r"`((?:gateway|adapters|dashboards|tests)/[\w/.]+)`", page))
    subjects = {f"gateway/{path.parent.name}" for path in ROOT.glob("gateway/*/__init__.py")}
    assert subjects <= named
    assert [path for path in sorted(named) if not (ROOT / path).exists()] == []
