"""What the IEC 104 station needs of its settings and of this machine."""

import os
import socket
from importlib.metadata import PackageNotFoundError, version

from gateway.core.errors import InvalidError, UnavailableError
from gateway.runtime.embedded.ports import family_of
from gateway.runtime.settings import Settings

ROLE = "iec104"


def is_on(settings: Settings) -> bool:
    """Say whether this `serve` runs a station. Refuse one that is unsafe or cannot work."""
    if not settings.iec104_peers:
        for name, field in Settings.model_fields.items():
            if name.startswith("iec104_") and getattr(settings, name) not in (field.default, ()):
                raise InvalidError("invalid_setting.iec104_needs_peers", name=name)
        return False
    if "api" not in settings.roles:
        return False
    if settings.iec104_tls and not settings.tls_cert and not settings.iec104_listen.is_loopback:
        raise InvalidError("tls_required.iec104", address=settings.iec104_listen)
    try:
        version("hat-drivers")
    except PackageNotFoundError:
        raise InvalidError("invalid_setting.iec104_not_installed") from None
    return True


def open_socket(settings: Settings) -> socket.socket:
    host, port = str(settings.iec104_listen), settings.iec104_port
    try:
        return socket.create_server((host, port), family=family_of(host))
    except OSError as error:
        raise UnavailableError(
            "port_in_use.iec104", host=host, port=port, cause=os.strerror(error.errno or 0)
        ) from error
