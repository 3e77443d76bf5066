"""Hashing the generated passwords of sites and providers."""

import base64
import hashlib
import secrets

_SALT_BYTES = 12  # the only length that Mosquitto 2.0 reads
_ITERATIONS = 1


def hash_password(password: str, *, stable_for: str | None = None) -> str:
    """Hash a generated password with PBKDF2-SHA512, in a form that a broker can check.

    This is for long random passwords only, never for one that a person chose. Stretching adds
    nothing to those, and the broker hashes again for every connected client at each reload.
    With `stable_for`, a username, the same password gives the same hash again.
    """
    salt = secrets.token_bytes(_SALT_BYTES)
    if stable_for:
        salt = hashlib.sha256(stable_for.encode()).digest()[:_SALT_BYTES]
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _ITERATIONS)
    return f"$7${_ITERATIONS}${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}"
