"""What may be wrong with a write to sites. Each check refuses all that it finds at once."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from gateway.core.access import Caller
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Connection
from gateway.core.errors import ConflictError, Fault, ForbiddenError, InvalidError, RelevoError
from gateway.core.messages import Message
from gateway.core.periods import ALWAYS, Period, madrid
from gateway.core.row_errors import RowErrors
from gateway.registry import scope
from gateway.registry.rules.edits import Edit, Fields, History, Piece, nearest, why_retired
from gateway.registry.rules.records import DEVICE_FIELD, UnitKind, why_bad_contracted_kw, why_misfit
from gateway.registry.rules.tariffs import Tariff
from gateway.registry.store import sites, unit_history, versions
from gateway.registry.store.versions import Kind

Changed = Mapping[str, Sequence[Piece]]  # by site, the pieces of its history that differ


@dataclass(frozen=True, slots=True)
class Registration:
    code: str
    edit: Edit
    row: int | None = None  # where it stands in a list, or
    line: int | None = None  # in a file


class SiteErrors(RowErrors):
    def add(
        self, kind: type[RelevoError], code: str, r: Registration, field: str | None, why: Message
    ) -> None:
        detail = Message("registry.of_site", code=r.code, why=why)
        self.note(kind, code, Fault(detail, field, r.line, r.row))


class DeviceChecks(ABC):
    """The seam through which a transport checks the devices that sites are given, by site."""

    @abstractmethod
    async def errors(self, devices: Mapping[str, Fields]) -> Mapping[str, RelevoError]:
        """Return what is wrong with each device by itself."""

    @abstractmethod
    async def conflicts(self, conn: Connection, codes: Sequence[str]) -> Mapping[str, RelevoError]:
        """Return how the devices just stored for these sites clash with other sites'."""

    @abstractmethod
    def warnings(self, devices: Mapping[str, Fields]) -> list[Message]:
        """Return what is allowed but unwise."""


def _devices(given: Sequence[Registration]) -> dict[str, Fields]:
    return {r.code: device for r in given if (device := r.edit.fields.get(DEVICE_FIELD))}


def device_warnings(gateway: Gateway, given: Sequence[Registration]) -> list[Message]:
    return [w for checks in gateway.each(DeviceChecks) for w in checks.warnings(_devices(given))]


async def check_devices(gateway: Gateway, caller: Caller, given: Sequence[Registration]) -> None:
    """Check devices before any lock, since names take time to resolve. Never a provider's."""
    row_errors = SiteErrors()
    for checks in [] if caller.provider else gateway.each(DeviceChecks):
        found = await checks.errors(_devices(given))
        for r in given:
            if error := found.get(r.code):
                row_errors.add(type(error), error.code, r, DEVICE_FIELD, error.message)
    row_errors.raise_any()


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
    row_errors, seen = SiteErrors(), set()
    for r in given:
        if r.code in seen:
            detail = Message("registry.site_repeated")
            row_errors.add(InvalidError, "repeated_code", r, "code", detail)
        seen.add(r.code)
        if r.code in providers:
            detail = Message("registry.providers_code")
            row_errors.add(ConflictError, "code_taken", r, "code", detail)
        is_skipped = r.code in once_held and why_retired(r.code, before[r.code], r.edit, tx.now)
        if r.code in foreign and not is_skipped:
            detail = Message("registry.code_taken")
            row_errors.add(ConflictError, "code_taken", r, "code", detail)
        if (unit := r.edit.fields.get("unit")) in unknown_units:
            detail = Message("registry.unknown_unit", unit=unit)
            row_errors.add(InvalidError, "unknown_unit", r, "unit", detail)
    row_errors.raise_any()


async def check_pieces(
    tx: Transaction, caller: Caller, given: Mapping[str, Registration], changed: Changed
) -> None:
    row_errors = SiteErrors()
    if caller.provider:
        before = await sites.histories(tx.conn, list(changed))
        others = await _others_time(tx, caller.provider, changed)
        for code, pieces in changed.items():
            for piece in pieces:
                kept = nearest(before[code], piece.period.start) if before[code] else {}
                if refusal := _forbidden(tx, piece, kept, others):
                    row_errors.add(ForbiddenError, "forbidden", given[code], *refusal)
                    break
    for code, pieces in changed.items():
        for new in filter(None, (piece.new for piece in pieces)):
            if why := why_bad_contracted_kw(Tariff(new["tariff"]), new["contracted_kw"]):
                row_errors.add(InvalidError, "invalid_request", given[code], "contracted_kw", why)
                break
    row_errors.raise_any()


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
) -> tuple[str, Message] | None:
    """Return the field that a provider may not change so, and why; or None."""
    if piece.period.start < tx.now:
        return "valid_from", Message("registry.past_is_admins")
    held = (p for side in (piece.old, piece.new) if side for p in others[side["unit"]])
    if any(map(piece.period.overlaps, held)):
        return "valid_from", Message("registry.passing_on")
    for name in ("loss_percent", DEVICE_FIELD):
        if piece.new and piece.new[name] != kept.get(name):
            return name, Message("registry.field_is_admins", name=name)
    return None


async def check_fit(
    tx: Transaction, caller: Caller, given: Mapping[str, Registration], changed: Changed
) -> None:
    """Check what was just stored against the other sites, the units and the orders to come."""
    row_errors = SiteErrors()
    stored = [(code, p) for code, pieces in changed.items() for p in pieces if p.new]
    written = [(code, piece.period) for code, piece in stored]
    for code, other in (await sites.cups_clashes(tx.conn, written)).items():
        owner = Message("registry.another_site")
        if caller.provider is None or other in given:
            owner = Message("registry.site", other=other)
        detail = Message("registry.cups_taken", owner=owner)
        row_errors.add(ConflictError, "cups_taken", given[code], "cups", detail)
    moved = {code for code, piece in stored if piece.differs_in("unit", "cups")}
    for order in await sites.ordered_elsewhere(tx.conn, tx.now) if moved else ():
        # Within one provider too, or one reduction could pass two orders.
        if order["code"] in moved and (caller.provider or order["changes_provider"]):
            detail = Message("registry.site_under_order", end_at=madrid(order["end_at"]))
            row_errors.add(ConflictError, "under_order", given[order["code"]], "valid_from", detail)
    polled = [code for code, piece in stored if piece.new and piece.new[DEVICE_FIELD]]
    for checks in tx.gateway.each(DeviceChecks) if polled else []:
        for code, error in (await checks.conflicts(tx.conn, polled)).items():
            row_errors.add(type(error), error.code, given[code], DEVICE_FIELD, error.message)
    for place in await sites.placements(tx.conn, written):
        if misfit := why_misfit(UnitKind(place["kind"]), 1 + place["has_company"]):
            row_errors.add(InvalidError, "site_does_not_fit", given[place["code"]], "unit", misfit)
    row_errors.raise_any()
