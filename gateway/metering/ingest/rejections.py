"""Setting aside what ingest refuses, where its sender and its site's health will show it."""

from collections.abc import Sequence
from datetime import datetime

from gateway.core.context import Transaction
from gateway.metering.ingest.site_directory import SiteDirectory
from gateway.metering.ingest.telemetry_json import excerpts
from gateway.metering.ingest.throttle import Throttle
from gateway.metering.rules.readings import Envelope, Reason, RefusedItem
from gateway.metering.store import arrivals, rejections
from gateway.metering.store.rejections import Rejection
from gateway.registry.rules.records import Party, is_code
from gateway.registry.store import sites


async def set_aside(
    tx: Transaction,
    refused: Sequence[RefusedItem],
    directory: SiteDirectory,
    throttle: Throttle | None,
) -> None:
    """Store the rejections that the throttle lists, and note all of them in their sites' health."""
    codes = {code for e, index, _ in refused if (code := e.claimed_site(index))}
    await directory.learn(tx, codes, codes)
    listed, refused_sites = [], set()
    for envelope, index, refusal in refused:
        _, site = _filed_under(envelope, index, directory, tx.now)
        if site in directory.ids and refusal.reason is not Reason.BAD_ACK:
            refused_sites.add(directory.ids[site])
        if (
            refusal.reason is Reason.RATE_LIMITED
            or not throttle
            or throttle.lists_rejection(envelope.sender)
        ):
            listed.append((envelope, index, refusal))
    if listed:
        await rejections.add(tx.conn, _rejections(listed, directory, tx.now), tx.now)
    if refused_sites:
        await arrivals.add_rejections(tx.conn, refused_sites, tx.now)


def _rejections(
    refused: Sequence[RefusedItem], directory: SiteDirectory, now: datetime
) -> list[Rejection]:
    texts: dict[int, list[str]] = {}
    rows = []
    for envelope, index, refusal in refused:
        if id(envelope) not in texts:
            texts[id(envelope)] = excerpts(envelope.payload, len(envelope.items))
        rows.append(
            Rejection(
                envelope.sender.code if envelope.sender else "relevo.gateway",
                *_filed_under(envelope, index, directory, now),
                refusal.reason,
                refusal.detail,
                texts[id(envelope)][index],
            )
        )
    return rows


def _filed_under(
    envelope: Envelope, index: int, directory: SiteDirectory, now: datetime
) -> tuple[str | None, str | None]:
    """Return the provider that may see a refusal, and its site unless that is another's."""
    sender, site = envelope.sender, envelope.claimed_site(index)
    holder = sites.holder(directory.holdings.get(site or "", ()), now)
    provider = sender.code if sender and sender.party is Party.PROVIDER else holder
    return provider, site if site and is_code(site) and holder in (provider, None) else None
