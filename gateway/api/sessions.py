"""A console session as a browser carries it: a cookie, and a token that proves a write is ours."""

from hashlib import sha256
from hmac import compare_digest

from fastapi import Request, Response

from gateway.core.errors import ForbiddenError

SESSION = "session"
CSRF_HEADER = "x-csrf-token"


def cookie(request: Request, name: str) -> str | None:
    return request.cookies.get(_name(request, name))


def set_cookie(
    request: Request, response: Response, name: str, value: str, max_age: int | None = None
) -> None:
    is_secure = request.url.scheme == "https"
    response.set_cookie(
        _name(request, name), value, max_age, secure=is_secure, httponly=True, samesite="lax"
    )


def csrf_token(secret: str) -> str:
    return sha256(f"csrf {secret}".encode(errors="replace")).hexdigest()


def require_csrf(secret: str | None, given: str | None) -> None:
    if not secret or not compare_digest(csrf_token(secret).encode(), (given or "").encode()):
        raise ForbiddenError("csrf")


def address_of(request: Request) -> str:
    return request.client.host if request.client else "unknown"


def _name(request: Request, name: str) -> str:
    """Name a cookie by port: browsers share cookies, and a sandbox may run beside a gateway."""
    port = request.headers.get("host", "").rpartition(":")[2]
    return f"relevo_{name}_{port}" if port.isdecimal() else f"relevo_{name}"
