"""The K of one order, from REE's file or its zip."""

from pathlib import Path

from adapters.files.k_factors import read_k
from adapters.tables.findings import describe
from adapters.tables.options import ReadOptions
from gateway.cli.files import read_file
from gateway.core.errors import InvalidError
from gateway.core.periods import Period, madrid
from gateway.registry.rules.tariffs import KFactors


def k_for(period: Period, path: Path | None) -> KFactors:
    """A file must cover the whole period: taking the rest as 1 would change the verdict unseen."""
    if path is None:
        return KFactors()
    try:
        file = read_file(path, lambda data, _: read_k(data, name=path.name), ReadOptions())
    except InvalidError as error:
        if error.code != "unknown_month":
            raise
        advice = "Give it REE's name, like C2_Kestimado_20270101_20270131."
        detail = f"{path}: An hourly K file does not say its month. {advice}"
        raise InvalidError(error.code, detail) from None
    k = file.k
    if missing := [quarter for quarter in period.quarters() if quarter not in k]:
        cause = describe(file.bad_rows[0]) if file.bad_rows else "Give the order's month."
        raise InvalidError("k_missing", f"{path} has no K for {madrid(missing[0])}. {cause}")
    return KFactors(k, {q for issue in file.issues if not issue.estimated for q in issue.k})
