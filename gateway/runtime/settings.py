"""Settings: flags, then RELEVO_* variables, then a TOML file, then the defaults."""

import os
import re
import tomllib
from dataclasses import asdict, fields
from datetime import timedelta
from decimal import Decimal
from ipaddress import IPv4Address
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    IPvAnyAddress,
    IPvAnyNetwork,
    StringConstraints,
    ValidationError,
    ValidationInfo,
    field_validator,
)
from pydantic_settings import BaseSettings, EnvSettingsSource, NoDecode, SettingsConfigDict

from adapters.modbus.networks import PRIVATE, Network
from adapters.text import decode
from gateway.core.errors import InvalidError
from gateway.core.messages import Message
from gateway.core.order_settings import OrderSettings
from gateway.core.settlement_settings import SettlementSettings
from gateway.core.tax_details import MADE_UP_OPERATOR, valid_tax_id

DEFAULT_FILE = Path("relevo.toml")

ServeRole = Literal["api", "ingest", "dispatch", "verify", "poll"]
SERVE_ROLES: tuple[ServeRole, ...] = get_args(ServeRole)
WORKERS = tuple(role for role in SERVE_ROLES if role != "api")

_ORDER, _SETTLEMENT = OrderSettings(), SettlementSettings()
Port = Annotated[int, Field(ge=0, le=65535)]
Percent = Annotated[Decimal, Field(ge=0, le=100)]
Positive = Annotated[Decimal, Field(gt=0, le=10**6)]
Few = Annotated[int, Field(ge=1, le=28)]
Quarters = Annotated[int, Field(ge=15, le=1440, multiple_of=15)]
Seconds = Annotated[int, Field(ge=1, le=900)]
Text = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=2000)]


def _listed(value: Any) -> Any:
    """Split a variable's list, which has commas or is JSON."""
    return re.findall(r"[^\s,\[\]\"]+", value) if isinstance(value, str) else value


def _not_everyone(network: Network) -> Network:
    if network.prefixlen == 0:
        raise ValueError(f"{network} is every address; name the control centre's")
    return network


Peers = Annotated[IPvAnyNetwork, AfterValidator(_not_everyone)]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="RELEVO_", env_ignore_empty=True, extra="forbid", frozen=True
    )

    data_dir: Path = Path("relevo-data")
    listen: IPvAnyAddress = IPv4Address("127.0.0.1")
    tls_cert: Path | None = None
    tls_key: Path | None = None
    http_port: Port = 8080
    mqtt_port: Port = 1883
    database_url: str | None = Field(default=None, repr=False)
    mqtt_url: str | None = Field(default=None, repr=False)
    mqtt_ca_file: Path | None = None
    broker_files: Path | None = None
    roles: Annotated[
        tuple[ServeRole, ...], NoDecode, Field(min_length=1), BeforeValidator(_listed)
    ] = SERVE_ROLES
    sandbox: bool = False
    programs: Literal["auto", "fetch"] = "auto"
    raw_retention_days: Annotated[int, Field(ge=1, le=3660)] = 35
    modbus_networks: Annotated[tuple[IPvAnyNetwork, ...], NoDecode, BeforeValidator(_listed)] = (
        PRIVATE
    )
    modbus_templates: Path | None = None
    iec104_peers: Annotated[tuple[Peers, ...] | None, NoDecode, BeforeValidator(_listed)] = None
    iec104_listen: IPvAnyAddress = IPv4Address("127.0.0.1")
    iec104_port: Annotated[int, Field(ge=1, le=65535)] = 2404
    iec104_tls: bool = True
    iec104_common_address: Annotated[int, Field(ge=1, le=65534)] = 1
    iec104_period_seconds: Seconds = 4
    iec104_times: Literal["all", "changes"] = "all"
    public_url: str | None = None
    webhook_networks: Annotated[tuple[IPvAnyNetwork, ...], NoDecode, BeforeValidator(_listed)] = ()
    smtp_url: str | None = Field(default=None, repr=False)
    smtp_from: str | None = None
    sms_url: str | None = Field(default=None, repr=False)
    notification_ca_file: Path | None = None
    site_readings_per_second: Annotated[int, Field(ge=0)] = 100
    site_burst_readings: Annotated[int, Field(ge=0)] = 400_000  # a whole retention, sent at once
    requests_per_second: Annotated[int, Field(ge=0)] = 200
    database_disk_gb: Positive | None = None
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["auto", "json", "text"] = "auto"

    # One for each field of OrderSettings.
    min_firm_kw: Positive = _ORDER.min_firm_kw
    aggregation_site_max_kw: Positive = _ORDER.aggregation_site_max_kw
    stress_min_percent: Percent = _ORDER.stress_min_percent
    stress_max_percent: Percent = _ORDER.stress_max_percent
    stress_notice_weeks: Annotated[int, Field(ge=0, le=520)] = _ORDER.stress_notice_weeks
    notice_minutes: Annotated[int, Field(ge=0, le=10**5)] = _ORDER.notice_minutes
    min_duration_minutes: Quarters = _ORDER.min_duration_minutes
    min_counted_percent: Percent = _ORDER.min_counted_percent
    ack_minutes: Annotated[int, Field(ge=1, le=1440)] = _ORDER.ack_minutes
    late_notice_seconds: Annotated[int, Field(ge=0, le=86400)] = _ORDER.late_notice_seconds
    k_margin: Annotated[Decimal, Field(ge=0, le=20)] = _ORDER.k_margin
    tolerance_percent: Annotated[Decimal, Field(gt=0, le=100)] = _ORDER.tolerance_percent
    netting: bool = _ORDER.netting
    programme_incorrect_percent: Percent = _ORDER.programme_incorrect_percent
    programme_inflated_percent: Percent = _ORDER.programme_inflated_percent
    counter_gap_seconds: Seconds = _ORDER.counter_gap_seconds
    counter_stuck_seconds: Seconds = _ORDER.counter_stuck_seconds
    counter_max_ratio: Positive = _ORDER.counter_max_ratio
    power_hold_seconds: Seconds = _ORDER.power_hold_seconds
    power_coverage_percent: Percent = _ORDER.power_coverage_percent

    # One for each field of SettlementSettings.
    availability_penalty_factor: Positive = _SETTLEMENT.availability_penalty_factor
    activation_penalty_factor: Positive = _SETTLEMENT.activation_penalty_factor
    bill_penalties_monthly: bool = _SETTLEMENT.bill_penalties_monthly
    count_ordered_hours: bool = _SETTLEMENT.count_ordered_hours
    operator_name: Text | None = None
    operator_tax_id: Annotated[str, AfterValidator(valid_tax_id)] | None = None
    operator_address: Text | None = None
    vat_percent: Percent = _SETTLEMENT.vat_percent
    advance_working_day: Few = _SETTLEMENT.advance_working_day
    claims_working_day: Few = _SETTLEMENT.claims_working_day
    close_working_day: Few = _SETTLEMENT.close_working_day
    payment_working_days: Few = _SETTLEMENT.payment_working_days
    thermal_test_minutes: Quarters = _SETTLEMENT.thermal_test_minutes
    storage_test_minutes: Quarters = _SETTLEMENT.storage_test_minutes
    thermal_idle_months: Few = _SETTLEMENT.thermal_idle_months
    storage_idle_months: Few = _SETTLEMENT.storage_idle_months
    most_tests: Few = _SETTLEMENT.most_tests
    qualification_working_days: Few = _SETTLEMENT.qualification_working_days
    guarantee_working_days: Few = _SETTLEMENT.guarantee_working_days
    barred_auctions: Few = _SETTLEMENT.barred_auctions

    @field_validator("claims_working_day", "close_working_day")
    @classmethod
    def _in_order(cls, day: int, info: ValidationInfo) -> int:
        earlier = ("advance_working_day", "claims_working_day")
        if any(day < info.data.get(name, day) for name in earlier):
            raise ValueError("the advance comes first, then the claims, and then the close")
        return day

    @property
    def settlement_settings(self) -> SettlementSettings:
        given = {field.name: getattr(self, field.name) for field in fields(SettlementSettings)}
        if self.sandbox:
            for name, made_up in asdict(MADE_UP_OPERATOR).items():
                given[f"operator_{name}"] = given[f"operator_{name}"] or made_up
        return SettlementSettings(**given)

    @property
    def order_settings(self) -> OrderSettings:
        return OrderSettings(
            **{field.name: getattr(self, field.name) for field in fields(OrderSettings)}
        )

    @property
    def raw_retention(self) -> timedelta:
        return timedelta(days=self.raw_retention_days)


def load(config: Path | None = None, **flags: Any) -> Settings:
    """Return the settings in force. Flags that are None were not given."""
    given = {name: value for name, value in flags.items() if value is not None}
    try:
        return Settings(**_from_file(config) | EnvSettingsSource(Settings)() | given)
    except ValidationError as error:
        first = error.errors()[0]
        name = str(first["loc"][0])
        cause = (
            Message("runtime.unknown_setting")
            if first["type"] == "extra_forbidden"
            else first["msg"]
        )
        raise InvalidError(
            "invalid_setting.value", name=name, cause=cause, variable=name.upper()
        ) from None


def _from_file(config: Path | None) -> dict[str, Any]:
    path = config or Path(os.environ.get("RELEVO_CONFIG") or DEFAULT_FILE)
    if path == DEFAULT_FILE and config is None and not path.exists():
        return {}
    try:
        return tomllib.loads(decode(path.read_bytes()), parse_float=Decimal)
    except (OSError, ValueError) as error:
        raise InvalidError("invalid_setting.file", path=path, error=error) from None
