"""`relevo verify --report`: the evidence report, as one file."""

from hashlib import sha256
from pathlib import Path

from adapters.tables.findings import describe
from dashboards.console import report
from dashboards.console.wording import Wording
from gateway.cli.files import explaining_write
from gateway.cli.offline import reduction
from gateway.cli.offline.reduction import VerifiedReduction
from gateway.core.errors import InvalidError
from gateway.core.messages import Language


def write(
    path: Path, language: Language, verified: VerifiedReduction, meter: Path, programme: Path
) -> None:
    """Write the report. Its digest is of what `--json` prints, so the files let anyone check it."""
    document = reduction.document(verified)
    w, order, site = Wording(language), verified.order, verified.site
    t = w.t
    facts = report.Facts(
        meter.name,
        [
            (t("Period"), w.span(order.period.start, order.period.end)),
            (t("Reduction"), w.kw(order.reduce_kw, 2)),
            (t("Losses"), site.tariff or w.percent(site.loss_percent, 3)),
            (t("Contracted power"), w.kw(site.highest_contracted_kw)),
            (t("Meter file"), _identity(meter)),
            (t("Programme file"), _identity(programme)),
            (
                t("Origin"),
                t("Worked out from these files by relevo verify. It is no gateway's record."),
            ),
        ],
        sha256(f"{reduction.as_json(verified)}\n".encode()).hexdigest(),
        warnings=[*document["warnings"], *map(describe, verified.meter.bad_rows[:10])],
    )
    with explaining_write("--report", path):
        if path.exists() and any(path.samefile(given) for given in (meter, programme)):
            raise InvalidError("bad_option.report_is_input", path=path)
        path.write_text(report.html(document, facts, language), "utf-8", errors="replace")


def _identity(path: Path) -> str:
    """Name a file with its digest. A pipe cannot be read twice, so it has none."""
    if not path.is_file():
        return path.name
    return f"{path.name} · SHA-256 {sha256(path.read_bytes()).hexdigest()}"
