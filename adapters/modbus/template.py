"""Templates: data files that say where a kind of device keeps its measurements."""

import tomllib
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from adapters.modbus.devices import first_problem
from adapters.modbus.registers import NumberType, WordOrder
from adapters.text import decode
from gateway.core.errors import InvalidError
from gateway.core.messages import Message
from gateway.registry.rules.records import is_code

CONTROLLER = "relevo"  # the only template whose devices are ever written to
QUANTITIES = ("p_kw", "q_kvar", "e_kwh", "gen_kw")
MOST_REGISTERS = 125  # in one read: Modbus Application Protocol, 6.3
_BUILT_IN = Path(__file__).with_name("templates")


class _Data(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Point(_Data):
    """Where one quantity is. Addresses are zero-based, as on the wire."""

    address: int = Field(ge=0, le=0xFFFF)
    type: NumberType
    scale: float = 1
    # The value's bits in hexadecimal, most significant first. ? matches any digit.
    no_value: tuple[Annotated[str, Field(pattern="^[0-9A-Fa-f?]+$")], ...] = Field(
        (), fail_fast=True
    )

    @cached_property
    def end(self) -> int:
        return self.address + self.type.registers

    @model_validator(mode="after")
    def _is_whole(self) -> "Point":
        digits = 4 * self.type.registers
        if any(len(marker) != digits for marker in self.no_value):
            raise ValueError(Message("modbus.bad_no_value", type=self.type, digits=digits))
        if self.scale == 0:
            raise ValueError(Message("modbus.zero_scale"))
        if self.end > 0x10000:
            raise ValueError(Message("modbus.past_last_register"))
        return self


class Template(_Data):
    description: str = ""
    function: Literal[3, 4]
    word_order: WordOrder
    max_gap: int = Field(default=0, ge=0, le=MOST_REGISTERS)  # of unwanted registers in one read
    max_registers: int = Field(default=MOST_REGISTERS, ge=4, le=MOST_REGISTERS)
    p_kw: Point | None = None
    q_kvar: Point | None = None
    e_kwh: Point | None = None
    gen_kw: Point | None = None

    @cached_property
    def points(self) -> dict[str, Point]:
        return {name: point for name in QUANTITIES if (point := getattr(self, name))}

    @model_validator(mode="after")
    def _measures_consumption(self) -> "Template":
        if self.p_kw is None and self.e_kwh is None:
            raise ValueError(Message("modbus.no_consumption"))
        return self


def load_templates(directory: Path | None = None) -> dict[str, Template]:
    """Load the built-in templates, and each NAME.toml of a directory, which may replace one."""
    templates = {
        path.stem: Template.model_validate(tomllib.loads(path.read_text("utf-8")))
        for path in sorted(_BUILT_IN.glob("*.toml"))
    }
    if directory is None:
        return templates
    if not directory.is_dir():
        raise InvalidError("invalid_template.no_directory", directory=directory)
    for path in sorted(directory.glob("[!.]*.toml")):
        if path.stem == CONTROLLER or not is_code(path.stem):
            raise InvalidError("invalid_template.name", path=path, controller=CONTROLLER)
        templates[path.stem] = _load(path)
    return templates


def find(templates: Mapping[str, Template], name: str) -> Template:
    if name not in templates:
        raise InvalidError("unknown_template", name=name, templates=sorted(templates))
    return templates[name]


def _load(path: Path) -> Template:
    try:
        return Template.model_validate(tomllib.loads(decode(path.read_bytes())))
    except ValidationError as error:
        cause = first_problem(error)
    except (OSError, ValueError) as error:
        cause = Message("modbus.bad_value", cause=error)
    raise InvalidError("invalid_template.unusable", path=path, cause=cause)
