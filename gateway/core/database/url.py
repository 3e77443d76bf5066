"""What is refused in a database's URL before anything is sent, logged or shown."""

import re
from collections.abc import Mapping
from urllib.parse import SplitResult, parse_qsl, unquote, urlsplit

from gateway.core.errors import InvalidError
from gateway.core.hosts import is_loopback

_SERVER = re.compile(r"(?:\[([^\]]+)\]|([^:@\[\]]*))(?::\d*)?")
_OPTION = re.compile(r"ssl\w+|host|port|user|dbname|database|target_session_attrs|application_name")


def require_safe(url: str, environment: Mapping[str, str]) -> None:
    """Refuse one whose password could show in an error, or could cross a network in clear."""
    parts, options = _parse(url)
    servers = parts.netloc.rpartition("@")[2] or options.get("host") or environment.get("PGHOST")
    hosts = [_host(server) for server in (servers or "").split(",")]
    remote = [host for host in hosts if host and host[0] != "/" and not is_loopback(host)]
    if "service" in options and not servers:
        remote = [f"the service {options['service']}"]
    if remote and not (options.get("sslmode") or environment.get("PGSSLMODE")):
        raise InvalidError(
            "invalid_setting",
            f"The database at {remote[0]} may be on another machine, and its URL has no sslmode. "
            f"Add ?sslmode=verify-full&sslrootcert=FILE for TLS, or ?sslmode=disable if the "
            f"network is private.",
        )


def _parse(url: str) -> tuple[SplitResult, dict[str, str]]:
    """A password with a bare / ? # @ or & would be read as a host, a port or an option."""
    try:
        parts = urlsplit(url)
        options = parse_qsl(parts.query, keep_blank_values=True, strict_parsing=True)
    except ValueError:
        raise _malformed() from None
    names = [name for name, _ in options]
    after_password = names[names.index("password") + 1 :] if "password" in names else []
    if (
        not url.startswith(("postgresql://", "postgres://"))
        or "#" in url
        or url.count("@") != min(1, parts.netloc.count("@"))
        or not all(map(_OPTION.fullmatch, after_password))
    ):
        raise _malformed()
    return parts, dict(options)


def _host(server: str) -> str:
    if server.startswith("/"):
        return server
    if not (match := _SERVER.fullmatch(server)):
        raise _malformed()
    return unquote(match[1] or match[2])


def _malformed() -> InvalidError:
    return InvalidError(
        "invalid_setting",
        "The database's URL is not like postgresql://user:password@host:port/database. In a user "
        "or a password, write / as %2F, @ as %40, ? as %3F, # as %23, & as %26, [ as %5B, ] as "
        "%5D and % as %25. If password is an option of the query, put it last.",
    )
