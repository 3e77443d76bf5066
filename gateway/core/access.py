"""Who is calling, and what each role may do."""

from dataclasses import dataclass
from enum import StrEnum

from gateway.core.errors import ForbiddenError


class Role(StrEnum):
    ADMIN = "admin"
    OPERATOR = "operator"
    METERING = "metering"
    ANALYST = "analyst"
    AUDITOR = "auditor"
    PROVIDER = "provider"


@dataclass(frozen=True, slots=True)
class Caller:
    """A provider's caller sees only its own units; one with a site, only that site."""

    name: str
    role: Role
    provider: str | None = None
    site: str | None = None
    token_id: int | None = None

    def require(self, *roles: Role, allow_site: bool = False) -> None:
        """Refuse any role but these. An admin may do everything."""
        if self.role is not Role.ADMIN and self.role not in roles:
            needed = dict.fromkeys((*roles, Role.ADMIN))
            raise ForbiddenError("forbidden.role", needed=needed, role=self.role)
        if self.site is not None and not allow_site:
            raise ForbiddenError("forbidden.site_token")


SYSTEM = Caller("relevo", Role.ADMIN)
