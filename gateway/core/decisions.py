"""Nobody overturns a decision that they have not seen."""

from gateway.core.errors import ConflictError


def require_informed(subject: str, revision: int, seen: int | None, opposed_by: str | None) -> None:
    """Refuse a decision on an old revision, or against a standing one with no revision named.

    `opposed_by` is who made the decision that stands, if the new one differs from it.
    """
    if seen is None and opposed_by:
        raise ConflictError(
            "already_decided",
            f"{opposed_by} has already decided {subject} otherwise. To change that, read it, and "
            f"give its revision.",
        )
    if seen not in (None, revision):
        raise ConflictError(
            "wrong_revision",
            f"The revision of {subject} is {revision}, not {seen}. Read it again before deciding.",
        )
