"""The check that an operator has seen the decision that they are about to overturn."""

from gateway.core.errors import ConflictError
from gateway.core.messages import Message


def require_informed(
    subject: Message, revision: int, seen: int | None, opposed_by: str | None
) -> None:
    """Refuse a decision on an old revision, or against a standing one with no revision named.

    `opposed_by` is who made the decision that stands, if the new one differs from it.
    """
    if seen is None and opposed_by:
        raise ConflictError("already_decided", by=opposed_by, subject=subject)
    if seen not in (None, revision):
        raise ConflictError("wrong_revision", subject=subject, revision=revision, seen=seen)
