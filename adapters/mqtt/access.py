"""Who may connect to the broker and what they may reach, as Mosquitto's password and ACL files."""

import re
from collections.abc import Iterable, Mapping

from gateway.core.errors import InvalidError

# A code cannot hold a dot, so no site or provider can take one of these names.
GATEWAY_PREFIX = "relevo."
# After that prefix, the client id of each of ingest's sessions.
INGEST_SLOTS = ("ingest", *(f"ingest.{number}" for number in range(1, 16)))
CHECK_ROLE = "check"
LIVE_ROLE = "live"  # ingest's second session, for the live readings of ordered sites
PROBE = f"{GATEWAY_PREFIX}probe"  # a login with no rights, which shows that a reload is done

_FIELD_PREFIXES = ("relevo/v1/sites/%u", "relevo/v1/providers/%u")
_FIELD_ACCESS = {"telemetry": "write", "acks": "write", "orders": "read", "resend": "read"}
_USERNAME = re.compile(r"[A-Za-z0-9_.-]+")
_HASH = re.compile(r"\$[A-Za-z0-9$+/=,]+")


def password_file(hashes: Mapping[str, str]) -> str:
    """Return the text of a password file, from usernames and their password hashes."""
    for username, hashed in hashes.items():
        _check_username(username)
        if not _HASH.fullmatch(hashed):
            raise InvalidError("invalid_login.hash", username=username)
    return "".join(f"{username}:{hashes[username]}\n" for username in sorted(hashes))


def parse_password_file(text: str) -> dict[str, str]:
    """Return the usernames and password hashes of a password file."""
    entries = (line.partition(":") for line in text.splitlines())
    return {username: hashed for username, _, hashed in entries if hashed}


def acl_file(gateway_usernames: Iterable[str]) -> str:
    """Return the text of the ACL file, which is the same for any number of sites and providers."""
    lines = [
        f"pattern {access} {prefix}/{topic}"
        for prefix in _FIELD_PREFIXES
        for topic, access in _FIELD_ACCESS.items()
    ]
    for username in gateway_usernames:
        _check_username(username)
        lines += ["", f"user {username}", "topic readwrite relevo/v1/#", "topic read $SYS/#"]
    return "\n".join(lines) + "\n"


def _check_username(username: str) -> None:
    if not _USERNAME.fullmatch(username):
        raise InvalidError("invalid_login.username", username=username)
