"""The K of one order, from REE's file or its zip."""

from pathlib import Path

from adapters.files.k_factors import read_k
from adapters.tables.findings import describe
from adapters.tables.options import ReadOptions
from gateway.cli.files import read_file
from gateway.core.errors import InvalidError
from gateway.core.messages import Message
from gateway.core.periods import Period, madrid
from gateway.registry.rules.tariffs import KFactors


def k_for(period: Period, path: Path | None) -> KFactors:
    """Read K for all of `period`: taking a missing part as 1 would change the verdict unseen."""
    if path is None:
        return KFactors()
    try:
        file = read_file(path, lambda data, _: read_k(data, name=path.name), ReadOptions())
    except InvalidError as error:
        if error.code != "unknown_month":
            raise
        raise InvalidError("unknown_month.hourly_k", path=path) from None
    k = file.k
    if missing := [quarter for quarter in period.quarters() if quarter not in k]:
        cause = describe(file.bad_rows[0]) if file.bad_rows else Message("files.k_give_month")
        raise InvalidError("k_missing", path=path, missing=madrid(missing[0]), cause=cause)
    return KFactors(k, {q for issue in file.issues if not issue.estimated for q in issue.k})
