"""Tokens, credentials, the audit log, the clock and the console's users."""

from datetime import datetime
from typing import Annotated, Any

from pydantic import Field, StringConstraints, model_validator

from gateway.api.schemas.fields import Code, In, Instant, Line, Out, Text, UserName, Warned
from gateway.core.access import Role
from gateway.core.messages import Message
from gateway.registry.credentials import Selection
from gateway.registry.rules.records import Party

Password = Annotated[str, StringConstraints(min_length=12, max_length=200, strip_whitespace=False)]


class TokenIn(In):
    name: Line = Field(description="Who or what uses it. The audit log shows this name.")
    role: Role
    provider: Code | None = None


class TokenOut(Out):
    id: int
    name: str
    role: Role
    provider: str | None
    site: str | None
    login: str | None = Field(
        description="The MQTT login that was issued with it, and ends with it."
    )
    created_at: datetime
    created_by: str
    revoked_at: datetime | None


class TokenIssued(TokenOut):
    token: str


class TokenRevoked(TokenOut, Warned):
    pass


class CallerOut(Out):
    name: str
    role: Role
    provider: str | None
    site: str | None


class CredentialsOut(Out):
    username: str
    password: str
    token: str


class CredentialsIssued(CredentialsOut, Warned):
    pass


class SitesChosen(In):
    sites: list[Code] | None = Field(None, min_length=1, fail_fast=True, description="Their codes.")
    unit: Code | None = Field(None, description="All the sites of this unit.")

    @property
    def selection(self) -> Selection:
        return Selection(Party.SITE, self.sites or (), self.unit)

    @model_validator(mode="after")
    def _sites_or_unit(self) -> "SitesChosen":
        if (self.sites is None) == (self.unit is None):
            raise ValueError(Message("api.either_sites_or_unit"))
        return self


class CredentialsWanted(SitesChosen):
    only_missing: bool = Field(
        True, description="False replaces working credentials, and cuts off whatever uses them."
    )


class ManyIssued(Warned):
    items: list[CredentialsOut]
    skipped: int = Field(description="How many kept their credentials.")


class ManyRevoked(Warned):
    revoked: int


class LoginOut(Out):
    username: str
    party: Party
    provider: str
    unit: str | None
    issued_at: datetime
    issued_by: str


class ReviewIn(In):
    reason: Text = Field(description="What was checked, and against what.")


class ReviewOut(Out):
    due_since: datetime | None = Field(
        description="When the restored backup was made. Null if no review is due."
    )


class AuditOut(Out):
    id: int
    at: datetime
    recorded_at: datetime = Field(description="Real time, which in a sandbox differs from `at`.")
    actor: str
    role: str
    token_id: int | None
    action: str
    subject: str
    details: dict[str, Any]


class ClockIn(In):
    now: Instant
    speed: float = Field(0, ge=0, le=100_000, allow_inf_nan=False)


class ClockOut(Out):
    now: datetime
    speed: float
    sandbox: bool


class UserIn(In):
    role: Role
    provider: Code | None = None
    password: Password | None = None
    disabled: bool | None = None


class NewUserIn(UserIn):
    name: UserName
    password: Password


class UserOut(Out):
    name: str
    role: Role
    provider: str | None
    disabled: bool
    created_at: datetime
    last_login_at: datetime | None


class PasswordChangeIn(In):
    password: Password
    new_password: Password
