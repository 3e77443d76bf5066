"""The agent's TOML file. Paths in it are relative to the file."""

import os
import re
import ssl
import tomllib
from dataclasses import dataclass, field, replace
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import urlsplit

import msgspec

from adapters.modbus.devices import Device
from adapters.modbus.template import CONTROLLER, Template, find, load_templates
from adapters.mqtt.address import Address, waives_tls
from adapters.text import decode
from gateway.core.errors import InvalidError
from gateway.core.hosts import is_loopback
from gateway.core.messages import Message
from gateway.registry.rules.records import CODE_PATTERN


class _Table(msgspec.Struct, forbid_unknown_fields=True, frozen=True):
    pass


class _Broker(_Table, frozen=True):
    url: str
    password: str = ""
    ca_file: str | None = None


class _Sandbox(_Table, frozen=True):
    url: Annotated[str, msgspec.Meta(pattern=r"^https?://[\w.:\[\]-]+(/\S*)?\Z")]
    token: str = ""


class _File(_Table, frozen=True):
    site: str
    broker: _Broker
    meter: dict[str, Any] | None = None
    controller: dict[str, Any] | None = None
    orders_file: str | None = None
    sandbox: _Sandbox | None = None
    data_dir: str = "relevo-edge"
    modbus_templates: str | None = None
    max_kw: Annotated[float, msgspec.Meta(gt=0)] | None = None
    keep_days: Annotated[int, msgspec.Meta(ge=1, le=3660)] = 7
    max_readings: Annotated[int, msgspec.Meta(ge=1000, le=10**8)] = 500_000


@dataclass(frozen=True, slots=True)
class SandboxAccess:
    url: str
    token: str = field(repr=False)


@dataclass(frozen=True, slots=True)
class Config:
    site: str
    broker: Address
    templates: dict[str, Template]
    meter: Device | None
    controller: Device | None
    max_kw: float | None
    orders_file: Path | None
    sandbox: SandboxAccess | None
    data_dir: Path
    keep: timedelta
    max_readings: int


class _SettingError(InvalidError):
    """A mistake in the file, which `load` then names."""


def load(path: Path) -> Config:
    try:
        file = msgspec.convert(tomllib.loads(decode(path.read_bytes())), _File)
        return _config(file, path.absolute().parent)
    except (OSError, ValueError, msgspec.ValidationError) as error:
        cause = Message.verbatim(str(error).replace("`$.", "`").rstrip(".") + ".")
    except _SettingError as error:
        cause = error.message
    raise InvalidError("invalid_setting.edge_file", path=path, cause=cause)


def _config(file: _File, base: Path) -> Config:
    if not re.fullmatch(CODE_PATTERN, file.site):
        raise _SettingError("runtime.edge_bad_site")
    if not (file.meter or file.controller or file.orders_file):
        raise _SettingError("runtime.edge_nothing_to_do")
    orders_file = None if file.orders_file is None else base / file.orders_file
    if orders_file and (orders_file.is_dir() or not orders_file.parent.is_dir()):
        raise _SettingError("runtime.edge_bad_orders_file", orders_file=orders_file)
    broker = _broker(file.broker, file.site, base)
    sandbox = _sandbox(file.sandbox, file.broker) if file.sandbox else None
    templates = load_templates(
        None if file.modbus_templates is None else base / file.modbus_templates
    )
    controller = _device("controller", file.controller, templates)
    if controller and controller.template != CONTROLLER:
        raise _SettingError("runtime.edge_not_a_controller", controller=CONTROLLER)
    return Config(
        file.site,
        broker,
        templates,
        _device("meter", file.meter, templates),
        controller,
        file.max_kw,
        orders_file,
        sandbox,
        base / file.data_dir,
        timedelta(days=file.keep_days),
        file.max_readings,
    )


def _device(
    name: str, fields: dict[str, Any] | None, templates: dict[str, Template]
) -> Device | None:
    if fields is None:
        return None
    try:
        device = Device.parse(fields)
        find(templates, device.template)
    except InvalidError as error:
        raise _SettingError("runtime.edge_bad_device", name=name, error=error.message) from None
    return device


def _broker(broker: _Broker, site: str, base: Path) -> Address:
    try:
        address = Address.parse(broker.url)
    except InvalidError:
        raise _SettingError("runtime.edge_bad_broker_url") from None
    if address.username or address.password:
        raise _SettingError("runtime.edge_login_in_url")
    try:
        Address.parse_safe(broker.url)
    except InvalidError as error:
        raise _SettingError("runtime.edge_unsafe_broker_url", error=error.message) from None
    ca_file = None if broker.ca_file is None else str(base / broker.ca_file)
    if ca_file:
        if not address.tls:
            raise _SettingError("runtime.edge_ca_needs_tls")
        try:
            ssl.create_default_context(cafile=ca_file)
        except OSError as error:
            raise _SettingError("runtime.edge_bad_ca_file", ca_file=ca_file, error=error) from None
    password = _secret(broker.password, "broker.password", "RELEVO_EDGE_PASSWORD")
    return replace(address, username=site, password=password, ca_file=ca_file)


def _sandbox(sandbox: _Sandbox, broker: _Broker) -> SandboxAccess:
    url = urlsplit(sandbox.url)
    if not (url.scheme == "https" or is_loopback(url.hostname or "") or waives_tls(broker.url)):
        raise _SettingError("runtime.edge_token_in_clear")
    return SandboxAccess(sandbox.url, _secret(sandbox.token, "sandbox.token", "RELEVO_EDGE_TOKEN"))


def _secret(written: str, name: str, variable: str) -> str:
    secret = (os.environ.get(variable) or written).strip()
    if not secret:
        raise _SettingError("runtime.edge_secret_missing", name=name, variable=variable)
    return secret
