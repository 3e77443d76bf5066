"""`relevo verify --report`: the evidence report, as one file."""

from hashlib import sha256
from pathlib import Path

from adapters.tables.findings import describe
from dashboards.console import report
from dashboards.console.wording import Wording
from gateway.cli.offline import verify_report
from gateway.cli.offline.verify_case import Outcome
from gateway.core.errors import InvalidError
from gateway.core.messages import Language


def write(path: Path, language: Language, outcome: Outcome, meter: Path, programme: Path) -> None:
    """Its digest is that of what `--json` prints, so anyone with the files can check it."""
    document = verify_report.document(outcome)
    w, order, site = Wording(language), outcome.order, outcome.site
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
        sha256(f"{verify_report.as_json(outcome)}\n".encode()).hexdigest(),
        warnings=[*document["warnings"], *(str(describe(f)) for f in outcome.meter.bad_rows[:10])],
    )
    try:
        if path.exists() and any(path.samefile(given) for given in (meter, programme)):
            raise InvalidError("bad_option", f"--report: {path} is an input. Name another file.")
        path.write_text(report.html(document, facts, language), "utf-8", errors="replace")
    except OSError as error:
        raise InvalidError(
            "bad_option", f"--report: cannot write {path}: {error.strerror}."
        ) from None


def _identity(path: Path) -> str:
    """A pipe cannot be read twice, so it has no digest."""
    if not path.is_file():
        return path.name
    return f"{path.name} · SHA-256 {sha256(path.read_bytes()).hexdigest()}"
