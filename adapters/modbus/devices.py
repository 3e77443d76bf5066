"""Where a Modbus device is, and how to read it."""

import re
from collections.abc import Mapping
from enum import StrEnum
from ipaddress import ip_address
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from adapters.modbus.registers import WordOrder
from gateway.core.errors import InvalidError
from gateway.core.messages import Message
from gateway.registry.rules.records import CODE_PATTERN

# Its last label starts with a letter, or a resolver might read it as an address in disguise.
_HOST_NAME = re.compile(r"([A-Za-z0-9_-]{1,63}\.)*[A-Za-z][A-Za-z0-9_-]{0,62}")
# Only a path: pyserial would also open a URL.
_SERIAL_PORT = re.compile(r"/dev(/[A-Za-z0-9_][A-Za-z0-9_.:+-]*)+")
_HIGHEST_RTU_ID = 247
_SHORTEST_TIMEOUT_SECONDS = 0.5
_LONGEST_TIMEOUT_SECONDS = 3.0


class Transport(StrEnum):
    TCP = "tcp"
    RTU_OVER_TCP = "rtu_over_tcp"
    SERIAL = "serial"


class Endpoint(NamedTuple):
    """What devices behind one gateway, or on one serial line, have in common."""

    transport: Transport
    place: str  # a host or a serial port
    port: int = 0
    serial_format: tuple[int, str, int] = (0, "N", 1)  # baud rate, parity, stop bits

    def __str__(self) -> str:
        if self.transport is Transport.SERIAL:
            return self.place
        return f"[{self.place}]:{self.port}" if ":" in self.place else f"{self.place}:{self.port}"


class Device(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    template: str = Field(pattern=f"^{CODE_PATTERN}$")
    transport: Transport = Transport.TCP
    host: str | None = Field(default=None, max_length=253)
    port: int = Field(default=502, ge=1, le=65535)
    device_id: int = Field(default=1, ge=0, le=255)
    serial_port: str | None = Field(default=None, max_length=200)
    baud_rate: int = Field(default=9600, ge=300, le=921_600)
    parity: Literal["N", "E", "O"] = "N"
    stop_bits: int = Field(default=1, ge=1, le=2)
    poll_seconds: float = Field(default=10, ge=0.05, le=60)
    timeout_seconds: float | None = Field(default=None, ge=0.05, le=30)
    word_order: WordOrder | None = Field(default=None, description="Replaces the template's.")
    ct_ratio: float = Field(
        default=1, gt=0, le=10**6, description="For a meter that gives secondary values."
    )

    @classmethod
    def parse(cls, fields: Mapping[str, Any]) -> "Device":
        try:
            return cls.model_validate(fields)
        except ValidationError as error:
            raise InvalidError("invalid_device", first_problem(error)) from None

    @property
    def endpoint(self) -> Endpoint:
        if self.serial_port:
            serial_format = (self.baud_rate, self.parity, self.stop_bits)
            return Endpoint(self.transport, self.serial_port, 0, serial_format)
        assert self.host is not None
        return Endpoint(self.transport, self.host, self.port)

    @property
    def patience_seconds(self) -> float:
        """Return the timeout: by default half a period, so that no other device misses a poll."""
        return self.timeout_seconds or min(
            max(self.poll_seconds / 2, _SHORTEST_TIMEOUT_SECONDS), _LONGEST_TIMEOUT_SECONDS
        )

    @field_validator("host")
    @classmethod
    def _is_host(cls, host: str | None) -> str | None:
        if host is None or _HOST_NAME.fullmatch(host):
            return host and host.lower()
        try:
            return str(ip_address(host.partition("%")[0]))
        except ValueError:
            raise ValueError(Message("modbus.bad_host")) from None

    @field_validator("serial_port")
    @classmethod
    def _is_serial_port(cls, path: str | None) -> str | None:
        if path is not None and not _SERIAL_PORT.fullmatch(path):
            raise ValueError(Message("modbus.bad_serial_port"))
        return path

    @model_validator(mode="after")
    def _fits_its_transport(self) -> "Device":
        is_serial = self.transport is Transport.SERIAL
        if (self.serial_port is not None, self.host is None) != (is_serial, is_serial):
            raise ValueError(Message("modbus.host_or_serial_port"))
        if self.transport is not Transport.TCP and not 1 <= self.device_id <= _HIGHEST_RTU_ID:
            raise ValueError(Message("modbus.bad_rtu_id", highest_rtu_id=_HIGHEST_RTU_ID))
        return self


def first_problem(error: ValidationError) -> Message:
    first = error.errors()[0]
    field = ".".join(map(str, first["loc"]))
    if first["type"] in ("extra_forbidden", "unexpected_keyword_argument"):
        return Message("modbus.no_such_field", field=field)
    raised = first.get("ctx", {}).get("error")
    cause = raised.args[0] if raised else first["msg"]
    return (
        Message("modbus.bad_field", field=field, cause=cause)
        if field
        else Message("modbus.bad_value", cause=cause)
    )
