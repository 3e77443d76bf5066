"""The evidence report: a verification as one printable page. It needs no server."""

from collections.abc import Sequence
from dataclasses import dataclass

from dashboards.console import order_chart
from dashboards.console.rendering import inline_styles, render
from dashboards.console.wording import Wording
from gateway.core.messages import Language, Message
from gateway.orders.rules.evidence import Document, SiteTotal

_STYLES = ("0-base", "1-parts", "chart", "orders")


@dataclass(frozen=True, slots=True)
class Facts:
    """What a verification does not say of itself. Texts are in the report's language."""

    subject: str
    particulars: Sequence[tuple[str, str]]  # each a label and its value
    digest: str | None = None
    sandbox: bool = False
    sites: Sequence[SiteTotal] = ()
    warnings: Sequence[Message | str] = ()


def html(
    verification: Document, facts: Facts, language: Language, assets: str | None = None
) -> str:
    """Render the report as one standalone file, unless `assets` gives the console's address."""
    css = "" if assets else inline_styles(*_STYLES)
    receipts = {r["id"]: r for period in verification["periods"] for r in period["programmes"]}
    return render(
        "orders/report.html",
        language,
        v=verification,
        facts=facts,
        receipts=list(receipts.values()),
        chart=order_chart.of_verification(verification, Wording(language)),
        assets=assets,
        css=css,
    )
