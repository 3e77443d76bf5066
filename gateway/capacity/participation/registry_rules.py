"""The changes to a unit that the capacity service refuses, and whether a unit is eligible."""

from collections.abc import Sequence
from datetime import datetime

from gateway.capacity.participation import site_lists
from gateway.capacity.participation.rules.exits import require_new_awards
from gateway.capacity.participation.rules.site_lists import UNNAMED
from gateway.capacity.participation.rules.transfers import MoveStatus
from gateway.capacity.participation.store import auctions, exits, transfers
from gateway.capacity.participation.store.exits import ExitFilter
from gateway.capacity.participation.store.transfers import RequestFilter
from gateway.core.context import Transaction
from gateway.core.database.connections import Row
from gateway.core.errors import ConflictError
from gateway.core.messages import Message
from gateway.core.periods import Period, madrid, moment
from gateway.registry.rules.records import Ineligibility, Unit, ineligibilities
from gateway.registry.seams import RegistryRules
from gateway.registry.store import units


class CapacityRegistryRules(RegistryRules):
    async def check_awards(self, tx: Transaction, unit: Unit, validity: Period) -> None:
        """Refuse awards that would undo an exit."""
        for departure in await exits.search(tx.conn, ExitFilter(unit.code)):
            registered = await auctions.search(tx.conn)
            require_new_awards(departure, unit.awards, validity, registered, tx.settlement_settings)

    async def check_overwrite(self, tx: Transaction, code: str, window: Period) -> None:
        """Refuse an edit that would wipe out one side of a transfer or a cession."""
        approved = RequestFilter(unit=code, status=MoveStatus.APPROVED)
        for request in await transfers.search(tx.conn, approved, tx.now):
            if window.start < request.effective_at < window.end:
                when = madrid(request.effective_at)
                raise ConflictError(
                    "crosses_approved_request", request=request, code=code, when=when
                )

    async def describe(self, tx: Transaction, views: list[Row], at: datetime) -> list[Row]:
        """Add each unit's eligibility."""
        codes = [view["code"] for view in views]
        gone = await exits.latest(tx.conn, codes, at)
        unnamed = await site_lists.missed(tx, moment(at), codes)
        for view in views:
            unit = units.from_row(view)
            found = ineligibilities(unit.kind, view["firm_kw"], view["members"], tx.order_settings)
            reasons: dict[str, Message] = dict(found.items())
            if unit.code in unnamed:
                reasons = {Ineligibility.SITES_UNNAMED: UNNAMED} | reasons
            departure = gone.get(unit.code)
            if departure and departure.keeps_out(unit.awards):
                del reasons[Ineligibility.NO_AWARD]
                reasons = {departure.kind: departure.detail} | reasons
            view["eligible"] = not reasons
            view["ineligible_reasons"] = list(reasons.values())
            view["ineligibilities"] = list(reasons)
        return views

    def warnings(self, views: Sequence[Row]) -> list[Message]:
        return [
            Message("ineligible.warning", unit=view["code"], reasons=view["ineligible_reasons"])
            for view in views
            if not view["eligible"]
        ]
