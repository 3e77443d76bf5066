"""What the three channels share: their failure, their patience and whom they trust."""

import ssl
from collections.abc import Iterator
from functools import cache
from os import strerror
from pathlib import Path

from gateway.core.errors import RelevoError
from gateway.core.messages import Message

TIMEOUT_SECONDS = 10  # for the whole of one attempt


class SendError(RelevoError):
    """A message did not arrive. A provider may read why, so it names no server and no secret."""


@cache
def tls_context(ca_file: Path | None) -> ssl.SSLContext:
    """Verify servers against the system's authorities, and those in `ca_file`."""
    context = ssl.create_default_context()
    if ca_file:
        context.load_verify_locations(ca_file)
    return context


def network_failure(error: BaseException) -> SendError:
    """Word what broke a connection. The libraries' own texts may quote addresses and answers."""
    for cause in _causes(error):
        if isinstance(cause, ssl.SSLCertVerificationError):
            return SendError("not_sent.certificate", cause=Message.verbatim(cause.verify_message))
        if isinstance(cause, ssl.SSLError) and not isinstance(cause, ssl.SSLWantReadError):
            return SendError("not_sent.tls")
        if isinstance(cause, TimeoutError):
            return SendError("not_sent.timeout", seconds=TIMEOUT_SECONDS)
        if isinstance(cause, ConnectionRefusedError):
            return SendError("not_sent.refused")
        if isinstance(cause, OSError) and (cause.errno or 0) > 0:
            return SendError("not_sent.connection", cause=strerror(cause.errno or 0))
    return SendError("not_sent.broken")


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error:
        yield error
        error = error.__cause__ or error.__context__
