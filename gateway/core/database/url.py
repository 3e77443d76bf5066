"""What is refused in a database's URL before anything is sent, logged or shown."""

import re
from collections.abc import Mapping
from urllib.parse import SplitResult, parse_qsl, unquote, urlsplit

from gateway.core.errors import InvalidError
from gateway.core.hosts import is_loopback
from gateway.core.messages import Message

_SERVER = re.compile(r"(?:\[([^\]]+)\]|([^:@\[\]]*))(?::\d*)?")
_OPTION = re.compile(r"ssl\w+|host|port|user|dbname|database|target_session_attrs|application_name")


def require_safe(url: str, environment: Mapping[str, str]) -> None:
    """Refuse one whose password could show in an error, or could cross a network in clear."""
    parts, options = _parse(url)
    servers = parts.netloc.rpartition("@")[2] or options.get("host") or environment.get("PGHOST")
    hosts = [_host(server) for server in (servers or "").split(",")]
    remote: list[str | Message] = [h for h in hosts if h and h[0] != "/" and not is_loopback(h)]
    if "service" in options and not servers:
        remote = [Message("core.database_service", name=options["service"])]
    if remote and not (options.get("sslmode") or environment.get("PGSSLMODE")):
        raise InvalidError("invalid_setting.no_sslmode", host=remote[0])


def _parse(url: str) -> tuple[SplitResult, dict[str, str]]:
    """A password with a bare / ? # @ or & would be read as a host, a port or an option."""
    try:
        parts = urlsplit(url)
        options = parse_qsl(parts.query, keep_blank_values=True, strict_parsing=True)
    except ValueError:
        raise InvalidError("invalid_setting.database_url") from None
    names = [name for name, _ in options]
    after_password = names[names.index("password") + 1 :] if "password" in names else []
    if (
        not url.startswith(("postgresql://", "postgres://"))
        or "#" in url
        or url.count("@") != min(1, parts.netloc.count("@"))
        or not all(map(_OPTION.fullmatch, after_password))
    ):
        raise InvalidError("invalid_setting.database_url")
    return parts, dict(options)


def _host(server: str) -> str:
    if server.startswith("/"):
        return server
    if not (match := _SERVER.fullmatch(server)):
        raise InvalidError("invalid_setting.database_url")
    return unquote(match[1] or match[2])
