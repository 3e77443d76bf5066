"""Which energy of a meter file is a site's: what it drew or, at a generating site, delivered."""

from dataclasses import dataclass, replace

from adapters.files.meters.meter_file import MeterFile
from adapters.tables.findings import listed, refusal
from adapters.tables.options import ReadOptions
from gateway.core.access import Caller
from gateway.core.context import Gateway
from gateway.core.messages import Message
from gateway.metering.store import output
from gateway.registry import scope


@dataclass(frozen=True, slots=True)
class Flows:
    options: ReadOptions
    generating: frozenset[str] = frozenset()  # the CUPS of generating sites, for a bulk file
    is_bulk: bool = False

    def require_fitting(self, meter: MeterFile) -> None:
        """Refuse a bulk file whose flow option gives some site the wrong one of its energies."""
        if self.options.flow and self.is_bulk:
            named = [cups for cups in meter.curves if cups]
            if wrong := [c for c in named if (c in self.generating) != self.options.is_export]:
                raise _wrong_flow(listed(wrong), self.options)


async def of_upload(
    gateway: Gateway, caller: Caller, site: str | None, options: ReadOptions
) -> Flows:
    """Settle the flow of a file for one site, or else list the CUPS that need their export."""
    async with gateway.read() as tx:
        if site:
            await scope.site(tx, caller, site)
        found = await output.generating_sites(tx.conn, tx.now, caller.provider, site)
    if site is None:
        return Flows(options, frozenset(found.values()), is_bulk=True)
    if options.flow and options.is_export != (site in found):
        raise _wrong_flow(Message("files.the_site", site=site), options)
    return Flows(replace(options, flow="export") if site in found else options)


def _wrong_flow(whose: Message, options: ReadOptions) -> Exception:
    return refusal("bad_option.flow", flow=options.flow, whose=whose, option="flow")
