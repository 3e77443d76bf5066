"""The manual names everything that the product offers, and nothing that it lacks."""

import re
from decimal import Decimal
from pathlib import Path
from typing import get_args

import msgspec
import pytest
from typer.main import get_command

from adapters.modbus.devices import Device
from adapters.modbus.template import load_templates
from gateway.api.app import create_app
from gateway.cli.main import app
from gateway.edge.config import _File as EdgeFile
from gateway.runtime.settings import Settings

ROOT = Path(__file__).parents[2]
REFERENCE = ROOT / "docs/reference"
HTTP, MQTT, MODBUS, EDGE = (
    REFERENCE / f"interfaces/{name}.md" for name in ("http", "mqtt", "modbus", "edge")
)
SERVE, MONITORING = REFERENCE / "running/serve.md", REFERENCE / "running/monitoring.md"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
ROUTE = re.compile(r"\b(GET|POST|PUT|PATCH|DELETE)\s+(?:/api/v1)?(/[\w{}./-]*[\w}])")


@pytest.fixture(scope="module")
def openapi():
    return create_app(sandbox=True).openapi()


@pytest.fixture(scope="module")
def routes(openapi):
    return {
        (method.upper(), path.removeprefix("/api/v1"))
        for path, operations in openapi["paths"].items()
        for method in operations
    }


def rows(page, first_column):
    """Yield the rows, as dicts by header, of the page's tables that start with `first_column`."""
    for table in re.findall(r"(?:^\|.*\n)+", page.read_text(), re.MULTILINE):
        header, _rule, *body = (
            [cell.strip() for cell in line.strip("|").split("|")] for line in table.splitlines()
        )
        if header[0] == first_column:
            yield from (dict(zip(header, cells, strict=True)) for cells in body)


def code_names(cell):
    return re.findall(r"`([^`]+)`", cell)


def listed(page, first_column):
    return {name for row in rows(page, first_column) for name in code_names(row[first_column])}


def documented_defaults(page, first_column):
    """Yield each name with its default. A row of several names has one default, or one each."""
    for row in rows(page, first_column):
        if "Default" not in row:
            continue
        names = code_names(row[first_column])
        default = re.sub(r"`|(?<=\d),(?=\d{3})", "", row["Default"])
        defaults = default.split(", ") if len(names) > 1 else [default]
        yield from zip(names, defaults if defaults[1:] else defaults * len(names), strict=True)


def as_written(field):
    """Return a model field's default as the manual writes it, less its thousands marks."""
    match field.default:
        case _ if field.is_required():
            return ""
        case None | bool() as word:
            return str(word).lower()
        case Decimal() as number:
            return f"{number.normalize():f}"
        case tuple() as several:
            return ", ".join(map(str, several))
        case other:
            return str(other)


def commands(group, prefix="relevo"):
    """Return each command and group of commands by its full name, such as `relevo market`."""
    found = {}
    for name, command in getattr(group, "commands", {}).items():
        found |= {f"{prefix} {name}": command} | commands(command, f"{prefix} {name}")
    return found


def test_every_setting_is_listed_with_its_default():
    documented = {
        (name.removeprefix("RELEVO_").lower(), default)
        for page in PAGES
        if page != EDGE  # the agent's settings are its own
        for name, default in documented_defaults(page, "Setting")
    }
    assert documented == {(name, as_written(f)) for name, f in Settings.model_fields.items()}


def edge_defaults(table, prefix=""):
    """Yield each setting of the edge agent's file with its default, as the manual writes them."""
    for field in msgspec.structs.fields(table):
        kind = (get_args(field.type) or [field.type])[0]
        if isinstance(kind, type) and issubclass(kind, msgspec.Struct):
            yield from edge_defaults(kind, f"{field.name}.")
        else:
            yield prefix + field.name, "" if field.required else str(field.default).lower()


def test_every_setting_of_the_edge_agent_is_listed_with_its_default():
    documented = {name.strip("[]"): value for name, value in documented_defaults(EDGE, "Setting")}
    assert documented == dict(edge_defaults(EdgeFile))


def test_every_flag_of_serve_is_listed():
    flags = {flag for row in rows(SERVE, "Setting") for flag in code_names(row["Flag"])}
    serve = commands(get_command(app))["relevo serve"]
    shown = {flag for option in serve.params if not option.hidden for flag in option.opts}
    assert flags | {"--config"} == shown


def test_every_route_is_on_the_http_page(routes):
    def without_names(found):
        return {(method, re.sub(r"\{\w+\}", "{}", path)) for method, path in found}

    assert without_names(routes) - without_names(ROUTE.findall(HTTP.read_text())) == set()


def test_every_route_that_the_manual_names_exists(routes):
    """A parameter may have an example's value, and a page may list routes "under `/a/prefix`"."""
    known = re.compile(
        "|".join(f"{method} " + re.sub(r"\{\w+\}", "[^/]+", path) for method, path in routes)
    )
    unknown = []
    for page in PAGES:
        text = page.read_text()
        prefixes = ["", *re.findall(r"under `(/[^`]+)`", text)]
        unknown += [
            f"{page.name}: {method} {path}"
            for method, path in ROUTE.findall(text)
            if not any(known.fullmatch(f"{method} {prefix}{path}") for prefix in prefixes)
        ]
    assert unknown == []


def test_the_manual_names_every_command_and_no_other():
    known = commands(get_command(app))
    named = set()
    for page in PAGES:
        # A command opens a code span, or a line of an example.
        typed = r"(?:`|^ *(?:\$ )?)(relevo\s[a-z][a-z-]*)(\s[a-z][a-z-]*)?"
        for command, word in re.findall(typed, page.read_text(), re.MULTILINE):
            name = " ".join(command.split())
            is_group = hasattr(known.get(name), "commands")
            named |= {name, f"{name} {word.strip()}"} if is_group and word else {name}
    assert named - {"relevo watchdog"} == set(known)  # that one names a database connection


def test_every_modbus_template_is_listed():
    assert listed(MODBUS, "Template") == set(load_templates())


def test_every_field_of_a_modbus_device_is_listed_with_its_default():
    expected = {name: as_written(field) for name, field in Device.model_fields.items()}
    assert dict(documented_defaults(MODBUS, "Field")) == expected


@pytest.mark.parametrize(
    ("schema", "page", "first_column"),
    [
        ("EventType", MONITORING, "`type`"),
        ("AlarmKind", MONITORING, "`kind`"),
        ("State", MONITORING, "`state`"),
        ("Doubt", MONITORING, "`doubt`"),
        ("Reason", MQTT, "`reason`"),
        ("Role", HTTP, "Role"),
    ],
)
def test_every_value_of_an_enum_is_listed(openapi, schema, page, first_column):
    assert listed(page, first_column) == set(openapi["components"]["schemas"][schema]["enum"])
