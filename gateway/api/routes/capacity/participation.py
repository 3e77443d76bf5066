"""Transfers and cessions, offence cases, exits from the service, and the auctions that they bar."""

from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse

from gateway.api.dependencies import Id, TheCaller, TheGateway
from gateway.api.paging import ById
from gateway.api.schemas.capacity import participation as wire
from gateway.api.schemas.fields import Code, GroundsIn, Listing, ReasonIn, reason_in
from gateway.capacity.participation import auctions, exits, offences, transfers
from gateway.capacity.participation.rules.exits import ExitKind
from gateway.capacity.participation.rules.offences import CaseStatus, Cause
from gateway.capacity.participation.rules.transfers import MoveKind, MoveStatus, RequestedPart
from gateway.capacity.participation.store.exits import ExitFilter
from gateway.capacity.participation.store.offences import OffenceFilter
from gateway.capacity.participation.store.transfers import RequestFilter
from gateway.core.database.connections import Row
from gateway.registry.rules.records import AuctionKind

router = APIRouter(tags=["standing"])


@router.post("/transfers", status_code=201, response_model=wire.MoveOut)
async def ask_transfer(gateway: TheGateway, caller: TheCaller, body: wire.TransferIn) -> Row:
    """Ask for a unit to pass to a new holder."""
    return await transfers.ask_transfer(
        gateway, caller, body.unit, body.to_provider, body.effective_on, body.reason
    )


@router.post("/cessions", status_code=201, response_model=wire.MoveOut)
async def ask_cession(gateway: TheGateway, caller: TheCaller, body: wire.CessionIn) -> Row:
    """Ask for all a unit's firm power to pass to other units, for whole calendar years."""
    parts = [
        RequestedPart(part.unit, part.firm_kw, part.price_eur_per_mw_year) for part in body.parts
    ]
    return await transfers.ask_cession(
        gateway, caller, body.unit, parts, body.effective_on, body.last_year, body.reason
    )


def _add_request_routes(kind: MoveKind) -> None:
    """Add the routes that follow a request, which are the same for transfers and cessions."""
    one = f"/{kind}s/{{request_id}}"

    @router.get(f"/{kind}s", name=f"list_{kind}s", response_model=Listing[wire.MoveOut])
    async def search(
        gateway: TheGateway,
        caller: TheCaller,
        page: ById,
        unit: Code | None = None,
        provider: Code | None = None,
        status: MoveStatus | None = None,
    ) -> Row:
        """`unit` and `provider` match either side."""
        where = RequestFilter(kind, unit, provider, status)
        return page.of(await transfers.search(gateway, caller, page, where), "id")

    @router.get(one, name=f"get_{kind}", response_model=wire.MoveOut)
    async def get(gateway: TheGateway, caller: TheCaller, request_id: Id) -> Row:
        return await transfers.get(gateway, caller, kind, request_id)

    @router.post(f"{one}/agree", name=f"agree_{kind}", response_model=wire.MoveOut)
    async def agree(
        gateway: TheGateway, caller: TheCaller, request_id: Id, body: wire.AgreementIn | None = None
    ) -> Row:
        """By a provider that receives."""
        return await transfers.agree(
            gateway, caller, kind, request_id, body.provider if body else None
        )

    @router.post(f"{one}/decline", name=f"decline_{kind}", response_model=wire.MoveOut)
    async def decline(
        gateway: TheGateway, caller: TheCaller, request_id: Id, body: ReasonIn | None = None
    ) -> Row:
        """By a provider that would receive. It ends the whole request."""
        reason = reason_in(body)
        return await transfers.drop(gateway, caller, kind, request_id, MoveStatus.DECLINED, reason)

    @router.post(f"{one}/withdraw", name=f"withdraw_{kind}", response_model=wire.MoveOut)
    async def withdraw(
        gateway: TheGateway, caller: TheCaller, request_id: Id, body: ReasonIn | None = None
    ) -> Row:
        """By the provider that gives."""
        reason = reason_in(body)
        return await transfers.drop(gateway, caller, kind, request_id, MoveStatus.WITHDRAWN, reason)

    @router.post(f"{one}/reject", name=f"reject_{kind}", response_model=wire.MoveOut)
    async def reject(
        gateway: TheGateway, caller: TheCaller, request_id: Id, body: GroundsIn
    ) -> Row:
        """By an operator."""
        return await transfers.drop(
            gateway, caller, kind, request_id, MoveStatus.REJECTED, body.reason
        )

    @router.post(f"{one}/approve", name=f"approve_{kind}", response_model=wire.MoveStored)
    async def approve(
        gateway: TheGateway, caller: TheCaller, request_id: Id, body: ReasonIn | None = None
    ) -> Row:
        """By an operator. It rewrites the units from the day of effect, and cannot be undone."""
        return await transfers.approve(gateway, caller, kind, request_id, reason_in(body))


_add_request_routes(MoveKind.TRANSFER)
_add_request_routes(MoveKind.CESSION)


@router.post("/offences", status_code=201, response_model=wire.OffenceOut)
async def open_offence(gateway: TheGateway, caller: TheCaller, body: wire.OffenceIn) -> Row:
    return await offences.open_by_hand(gateway, caller, body.unit, body.cause, body.reason)


@router.get("/offences", response_model=Listing[wire.OffenceOut])
async def list_offences(
    gateway: TheGateway,
    caller: TheCaller,
    page: ById,
    unit: Code | None = None,
    provider: Code | None = None,
    status: CaseStatus | None = None,
    cause: Cause | None = None,
) -> Row:
    where = OffenceFilter(unit, provider, status, cause)
    return page.of(await offences.search(gateway, caller, page, where), "id")


@router.get("/offences/{offence_id}", response_model=wire.OffenceOut)
async def get_offence(gateway: TheGateway, caller: TheCaller, offence_id: Id) -> Row:
    return await offences.get(gateway, caller, offence_id)


@router.post("/offences/{offence_id}/confirm", response_model=wire.OffenceConfirmed)
async def confirm_offence(
    gateway: TheGateway, caller: TheCaller, offence_id: Id, body: wire.ConfirmationIn
) -> Row:
    """Disqualify the unit, from now."""
    return await offences.confirm(gateway, caller, offence_id, body.reason, body.cause)


@router.post("/offences/{offence_id}/dismiss", response_model=wire.OffenceOut)
async def dismiss_offence(
    gateway: TheGateway, caller: TheCaller, offence_id: Id, body: GroundsIn
) -> Row:
    return await offences.dismiss(gateway, caller, offence_id, body.reason)


@router.post(
    "/units/{code}/withdrawal",
    status_code=201,
    response_model=wire.WithdrawalOut,
    responses={200: {"model": wire.WithdrawalPreview, "description": "A dry run."}},
)
async def withdraw_unit(
    gateway: TheGateway, caller: TheCaller, code: Code, body: wire.WithdrawalIn
) -> Row | Response:
    """Give up all the unit's awards, from now and for good. It takes the `plan` of a dry run."""
    left = await exits.withdraw(gateway, caller, code, body.reason, body.plan, dry_run=body.dry_run)
    if body.dry_run:
        return JSONResponse(wire.WithdrawalPreview.model_validate(left).model_dump(mode="json"))
    return left


@router.post("/units/{code}/reinstate", response_model=wire.ExitLifted)
async def reinstate_unit(
    gateway: TheGateway, caller: TheCaller, code: Code, body: GroundsIn
) -> Row:
    """Lift a disqualification whose cause is gone. `warnings` say what is left to do."""
    return await offences.reinstate(gateway, caller, code, body.reason)


@router.get("/exits", response_model=Listing[wire.ExitOut])
async def list_exits(
    gateway: TheGateway,
    caller: TheCaller,
    page: ById,
    unit: Code | None = None,
    provider: Code | None = None,
    kind: ExitKind | None = None,
) -> Row:
    """Disqualifications and withdrawals, each with the auctions that it still bars."""
    where = ExitFilter(unit, provider, kind)
    return page.of(await exits.search(gateway, caller, page, where), "id")


@router.post("/auctions", status_code=201, response_model=wire.AuctionOut)
async def register_auction(gateway: TheGateway, caller: TheCaller, body: wire.AuctionIn) -> Row:
    return await auctions.register(gateway, caller, body.name, body.kind, body.called_at)


@router.get("/auctions", response_model=Listing[wire.AuctionOut])
async def list_auctions(
    gateway: TheGateway, caller: TheCaller, page: ById, kind: AuctionKind | None = None
) -> Row:
    return page.of(await auctions.search(gateway, caller, page, kind), "id")


@router.delete("/auctions/{auction_id}", status_code=204)
async def remove_auction(gateway: TheGateway, caller: TheCaller, auction_id: Id) -> None:
    """For one registered by mistake. Bars are counted again without it."""
    await auctions.remove(gateway, caller, auction_id)
