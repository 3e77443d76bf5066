"""What may be wrong with a write to sites. Each check refuses all that it finds at once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from adapters.modbus.devices import Device
from gateway.core.access import Caller
from gateway.core.context import Gateway, Transaction
from gateway.core.errors import ConflictError, Fault, ForbiddenError, InvalidError, RelevoError
from gateway.core.periods import ALWAYS, Period, madrid
from gateway.core.row_errors import Objections
from gateway.registry import scope
from gateway.registry.dated_records import why_ended
from gateway.registry.rules.edits import Edit, Fields, History, Piece, nearest
from gateway.registry.rules.records import UnitKind, check_contracted_kw, why_misfit
from gateway.registry.rules.tariffs import Tariff
from gateway.registry.store import sites, unit_history, versions
from gateway.registry.store.versions import Kind
from gateway.transports.modbus import store

Changed = Mapping[str, Sequence[Piece]]  # by site, the pieces of its history that differ


@dataclass(frozen=True, slots=True)
class Registration:
    code: str
    edit: Edit
    row: int | None = None  # where it stands in a list, or
    line: int | None = None  # in a file


class SiteObjections(Objections):
    def add(
        self, kind: type[RelevoError], code: str, r: Registration, field: str | None, detail: str
    ) -> None:
        self.note(kind, code, Fault(f"Site {r.code}: {detail}", field, r.line, r.row))


def devices(given: Sequence[Registration]) -> dict[str, Device]:
    return {r.code: Device.parse(d) for r in given if (d := r.edit.fields.get("modbus"))}


async def check_devices(gateway: Gateway, caller: Caller, given: Sequence[Registration]) -> None:
    """Before any lock, since names take time to resolve. A provider's are never looked up."""
    found = {} if caller.provider else await gateway.modbus.objections(devices(given))
    objections = SiteObjections()
    for r in given:
        if error := found.get(r.code):
            objections.add(InvalidError, error.code, r, "modbus", error.detail)
    objections.raise_any()


async def check_names(
    tx: Transaction, caller: Caller, given: Sequence[Registration], before: Mapping[str, History]
) -> None:
    codes = list(before)
    providers = await versions.existing(tx.conn, Kind.PROVIDER, codes)
    existing = await versions.existing(tx.conn, Kind.SITE, codes)
    foreign = existing - await scope.sites_held_now(tx, caller, list(existing))
    named_units = {r.edit.fields["unit"] for r in given if "unit" in r.edit.fields}
    unknown_units = named_units - await scope.visible_units(tx, caller, list(named_units))
    once_held = await scope.visible_sites(tx, caller, list(foreign))
    objections, seen = SiteObjections(), set()
    for r in given:
        if r.code in seen:
            objections.add(InvalidError, "repeated_code", r, "code", "it is given twice.")
        seen.add(r.code)
        if r.code in providers:
            detail = "that is a provider's code, and codes are MQTT logins. Choose another."
            objections.add(ConflictError, "code_taken", r, "code", detail)
        is_passed_over = r.code in once_held and why_ended(r.code, before[r.code], r.edit, tx.now)
        if r.code in foreign and not is_passed_over:
            detail = "the code is taken. Choose another."
            objections.add(ConflictError, "code_taken", r, "code", detail)
        if (unit := r.edit.fields.get("unit")) in unknown_units:
            detail = f"there is no unit {unit}. Register it first."
            objections.add(InvalidError, "unknown_unit", r, "unit", detail)
    objections.raise_any()


async def check_pieces(
    tx: Transaction, caller: Caller, given: Mapping[str, Registration], changed: Changed
) -> None:
    objections = SiteObjections()
    if caller.provider:
        before = await sites.histories(tx.conn, list(changed))
        others = await _others_time(tx, caller.provider, changed)
        for code, pieces in changed.items():
            for piece in pieces:
                kept = nearest(before[code], piece.period.start) if before[code] else {}
                if refusal := _forbidden(tx, piece, kept, others):
                    objections.add(ForbiddenError, "forbidden", given[code], *refusal)
                    break
    for code, pieces in changed.items():
        try:
            for new in filter(None, (piece.new for piece in pieces)):
                check_contracted_kw(Tariff(new["tariff"]), new["contracted_kw"])
        except InvalidError as error:
            objections.add(
                InvalidError, "invalid_request", given[code], "contracted_kw", error.detail
            )
    objections.raise_any()


async def _others_time(tx: Transaction, provider: str, changed: Changed) -> dict[str, list[Period]]:
    """Return when other providers hold each unit that these sites are in."""
    sides = (side for pieces in changed.values() for p in pieces for side in (p.old, p.new))
    found = await unit_history.during(tx.conn, ALWAYS, list({s["unit"] for s in sides if s}))
    return {
        code: [validity for validity, unit in history.versions if unit.provider != provider]
        for code, history in found.items()
    }


def _forbidden(
    tx: Transaction, piece: Piece, kept: Fields, others: Mapping[str, list[Period]]
) -> tuple[str, str] | None:
    """A provider may not change the past or another's time, or choose losses or devices."""
    if piece.period.start < tx.now:
        return "valid_from", "only an admin changes the past. Leave out valid_from."
    held = (p for side in (piece.old, piece.new) if side for p in others[side["unit"]])
    if any(map(piece.period.overlaps, held)):
        return "valid_from", "it is to pass to another provider. Give a valid_to before then."
    for name in ("loss_percent", "modbus"):
        if piece.new and piece.new[name] != kept.get(name):
            return name, f"only an admin sets or changes {name}. Leave it out to keep it."
    return None


async def check_fit(
    tx: Transaction, caller: Caller, given: Mapping[str, Registration], changed: Changed
) -> None:
    """Check what was just stored against the other sites, the units and the orders to come."""
    objections = SiteObjections()
    stored = [(code, p) for code, pieces in changed.items() for p in pieces if p.new]
    written = [(code, piece.period) for code, piece in stored]
    for code, other in (await sites.cups_clashes(tx.conn, written)).items():
        owner = f"site {other}" if caller.provider is None or other in given else "another site"
        detail = (
            f"its CUPS belongs to {owner} at the same time, and a CUPS is in one unit at a time. "
            f"Retire that site, and give a valid_from no earlier than its end."
        )
        objections.add(ConflictError, "cups_taken", given[code], "cups", detail)
    moved = {code for code, piece in stored if piece.differs_in("unit", "cups")}
    for order in await sites.ordered_elsewhere(tx.conn, tx.now) if moved else ():
        # Within one provider too, or one reduction could pass two orders.
        if order["code"] in moved and (caller.provider or order["changes_provider"]):
            detail = (
                f"its supply point is under an order. Give a valid_from no earlier than that "
                f"order's end, {madrid(order['end_at'])}."
            )
            objections.add(ConflictError, "under_order", given[order["code"]], "valid_from", detail)
    polled = [code for code, piece in stored if piece.new and piece.new["modbus"]]
    for code, other in (await store.shared_controllers(tx.conn, polled) if polled else {}).items():
        detail = f"its controller is site {other}'s, and holds one site's orders. Check device_id."
        objections.add(ConflictError, "controller_taken", given[code], "modbus", detail)
    for place in await sites.placements(tx.conn, written):
        if misfit := why_misfit(UnitKind(place["kind"]), 1 + place["has_company"]):
            objections.add(InvalidError, "site_does_not_fit", given[place["code"]], "unit", misfit)
    objections.raise_any()
