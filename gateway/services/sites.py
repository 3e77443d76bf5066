"""Registering and retiring sites, one or thousands at a time: all of them or none."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from adapters.modbus.devices import Device
from gateway.rules.access import Caller, Role
from gateway.rules.errors import ConflictError, Fault, ForbiddenError, InvalidError, RelevoError
from gateway.rules.parameters import Parameters
from gateway.rules.periods import ALWAYS, Period
from gateway.rules.registry import Membership, Site, UnitKind, why_misfit
from gateway.services import modbus_policy, scope
from gateway.services import units as unit_service
from gateway.services.context import Gateway, Transaction
from gateway.services.dating import Dates, dated, shown_at
from gateway.services.objections import Objections
from gateway.store import polling, sites, uploads, versions
from gateway.store.database import Lock, Page, Row
from gateway.store.sites import SiteFilter
from gateway.store.uploads import File, UploadKind
from gateway.store.versions import Kind

_UNITS_WARNED_OF = 20


@dataclass(frozen=True, slots=True)
class Registration:
    site: Site
    unit: str
    cups: str
    dates: Dates
    modbus: Device | None = None
    row: int | None = None  # where it stands in a list, or
    line: int | None = None  # in a file


@dataclass(frozen=True, slots=True)
class Registered:
    created: int
    updated: int
    warnings: list[str]


class _Objections(Objections):
    def add(
        self, kind: type[RelevoError], code: str, r: Registration, field: str, detail: str
    ) -> None:
        self.note(kind, code, Fault(f"Site {r.site.code}: {detail}", field, r.line, r.row))


async def put(gateway: Gateway, caller: Caller, registration: Registration) -> Row:
    caller.require(Role.PROVIDER)
    code = registration.site.code
    await _check_devices(gateway, caller, [registration])
    async with gateway.write(Lock.PLANNING) as tx:
        exists = await versions.existing(tx.conn, Kind.SITE, [code])
        if exists and not await scope.sites_held_now(tx, caller, [code]):
            raise scope.not_found("site", code)
        registered, (version,) = await _register(tx, caller, [registration], gateway.parameters)
        await tx.audit(caller, "site.put", f"site:{code}", **version)
        at = shown_at(Period(version["valid_from"], version["valid_to"]), tx.now)
        (view,) = await sites.search(tx.conn, Page(), at, SiteFilter(code=code))
    return view | {"warnings": registered.warnings}


async def put_many(
    gateway: Gateway,
    caller: Caller,
    registrations: Sequence[Registration],
    file: File | None,
    *,
    dry_run: bool,
) -> Registered:
    caller.require(Role.PROVIDER)
    await _check_devices(gateway, caller, registrations)
    async with gateway.write(Lock.PLANNING, dry_run=dry_run) as tx:
        registered, stored = await _register(tx, caller, registrations, gateway.parameters)
        upload_id = file and await uploads.add(
            tx.conn, tx.now, caller, UploadKind.SITES, None, file
        )
        await tx.audit(
            caller,
            "sites.put",
            "sites",
            created=registered.created,
            updated=registered.updated,
            **({"upload_id": upload_id} if file else {"sites": stored}),
        )
    return registered


async def retire(gateway: Gateway, caller: Caller, code: str, valid_from: datetime | None) -> None:
    """End a site's membership. Its history, readings and earlier orders stay."""
    caller.require(Role.PROVIDER)
    async with gateway.write(Lock.PLANNING) as tx:
        if not await scope.sites_held_now(tx, caller, [code]):
            raise scope.not_found("site", code)
        gap = Period(valid_from or tx.now, ALWAYS.end)
        if caller.provider and (
            problem := (await _beyond_holding(tx, caller, {code: gap})).get(code)
        ):
            raise ForbiddenError("forbidden", f"Site {code}: {problem}")
        await versions.clear(tx.conn, Kind.SITE, {code: gap})
        await tx.audit(caller, "site.retire", f"site:{code}", valid_from=gap.start)


async def get(gateway: Gateway, caller: Caller, code: str, at: datetime | None) -> Row:
    if found := await search(gateway, caller, Page(), at, SiteFilter(code=code)):
        return found[0]
    raise scope.not_found("site", code)


async def search(
    gateway: Gateway, caller: Caller, page: Page, at: datetime | None, where: SiteFilter
) -> list[Row]:
    if caller.site and where.code not in (None, caller.site):
        return []
    where = replace(
        where, provider=scope.own_provider(caller, where.provider), code=caller.site or where.code
    )
    async with gateway.read() as tx:
        return await sites.search(tx.conn, page, at or tx.now, where)


async def _register(
    tx: Transaction, caller: Caller, given: Sequence[Registration], parameters: Parameters
) -> tuple[Registered, list[Row]]:
    by_code = {r.site.code: r for r in given}
    existing = await versions.existing(tx.conn, Kind.SITE, list(by_code))
    objections = _Objections()
    await _check_names(tx, caller, given, objections)
    validity = {}
    for code, r in by_code.items():
        try:
            validity[code] = r.dates.validity(tx.now, is_new=code not in existing)
        except InvalidError as error:
            objections.add(InvalidError, error.code, r, "valid_to", error.detail)
    objections.raise_any()
    if caller.provider:
        changes = {code: validity[code] for code in existing}
        current = await versions.valid_at(tx.conn, Kind.SITE, list(existing), tx.now)
        await _check_providers_rights(tx, caller, by_code, changes, current, objections)
        objections.raise_any()
        by_code = {code: replace(r, modbus=_device(current, code)) for code, r in by_code.items()}

    stored = [dated(_to_row(r), validity[code]) for code, r in by_code.items()]
    await versions.put(tx.conn, Kind.SITE, stored)
    await _check_fit(tx, caller, by_code, stored, parameters, objections)
    objections.raise_any()

    unit_rows = await versions.valid_at(tx.conn, Kind.UNIT, list({r.unit for r in given}), tx.now)
    views = await unit_service.describe(tx, list(unit_rows.values()), tx.now, parameters)
    warnings = [
        *{w for code in existing for w in by_code[code].dates.warnings(is_new=False)},
        *modbus_policy.warnings(_devices(given)),
        *unit_service.ineligibility_warnings(views)[:_UNITS_WARNED_OF],
    ]
    return Registered(len(by_code) - len(existing), len(existing), warnings), stored


async def _check_names(
    tx: Transaction, caller: Caller, given: Sequence[Registration], objections: _Objections
) -> None:
    providers = await versions.existing(tx.conn, Kind.PROVIDER, [r.site.code for r in given])
    known_units = await scope.visible_units(tx, caller, list({r.unit for r in given}))
    seen = set()
    for r in given:
        if r.site.code in seen:
            objections.add(InvalidError, "repeated_code", r, "code", "it is given twice.")
        seen.add(r.site.code)
        if r.site.code in providers:
            detail = "that is a provider's code, and codes are MQTT logins. Choose another."
            objections.add(ConflictError, "code_taken", r, "code", detail)
        if r.unit not in known_units:
            detail = f"there is no unit {r.unit}. Register it first."
            objections.add(InvalidError, "unknown_unit", r, "unit", detail)


async def _check_providers_rights(
    tx: Transaction,
    caller: Caller,
    by_code: dict[str, Registration],
    changes: dict[str, Period],
    current: dict[str, Row],
    objections: _Objections,
) -> None:
    """A provider may not touch others' sites, rewrite the past, or choose losses or devices."""
    own = await scope.sites_held_now(tx, caller, list(changes))
    beyond = await _beyond_holding(tx, caller, changes)
    for code, r in by_code.items():
        if code in changes and code not in own:
            objections.add(
                ConflictError, "code_taken", r, "code", "the code is taken. Choose another."
            )
        elif code in beyond:
            objections.add(ForbiddenError, "forbidden", r, "valid_from", beyond[code])
        elif r.site.loss_percent != current.get(code, {}).get("loss_percent"):
            detail = "only an admin sets or changes loss_percent."
            objections.add(ForbiddenError, "forbidden", r, "loss_percent", detail)
        elif r.modbus not in (None, _device(current, code)):
            detail = "only an admin sets or changes modbus. Leave it out to keep it."
            objections.add(ForbiddenError, "forbidden", r, "modbus", detail)


def _device(current: dict[str, Row], code: str) -> Device | None:
    stored = current.get(code, {}).get("modbus")
    return Device.parse(stored) if stored else None


def _devices(given: Sequence[Registration]) -> dict[str, Device]:
    return {r.site.code: r.modbus for r in given if r.modbus}


async def _check_devices(gateway: Gateway, caller: Caller, given: Sequence[Registration]) -> None:
    """Before any lock, since names take time to resolve. A provider's are never looked up."""
    found = {} if caller.provider else await gateway.modbus.objections(_devices(given))
    objections = _Objections()
    for r in given:
        if error := found.get(r.site.code):
            objections.add(InvalidError, error.code, r, "modbus", error.detail)
    objections.raise_any()


async def _beyond_holding(
    tx: Transaction, caller: Caller, changes: dict[str, Period]
) -> dict[str, str]:
    problems = {}
    for code, held in (await sites.holdings(tx.conn, list(changes))).items():
        if changes[code].start < tx.now:
            problems[code] = "only an admin changes the past. Leave out valid_from."
        elif any(h.provider != caller.provider and h.period.overlaps(changes[code]) for h in held):
            problems[code] = "it is to pass to another provider. Give a valid_to before then."
    return problems


async def _check_fit(
    tx: Transaction,
    caller: Caller,
    by_code: dict[str, Registration],
    stored: list[Row],
    parameters: Parameters,
    objections: _Objections,
) -> None:
    for code, other in (await sites.cups_clashes(tx.conn, stored)).items():
        owner = f"site {other}" if caller.provider is None or other in by_code else "another site"
        detail = (
            f"its CUPS belongs to {owner} at the same time, and a CUPS is in one unit at a time. "
            f"Retire that site, and give a valid_from no earlier than its end."
        )
        objections.add(ConflictError, "cups_taken", by_code[code], "cups", detail)
    polled = [code for code, r in by_code.items() if r.modbus]
    for code, other in (
        await polling.shared_controllers(tx.conn, polled) if polled else {}
    ).items():
        detail = f"its controller is site {other}'s, and holds one site's orders. Check device_id."
        objections.add(ConflictError, "controller_taken", by_code[code], "modbus", detail)
    for placement in await sites.placements(tx.conn, stored):
        r = by_code[placement["code"]]
        members = Membership(1 + placement["has_company"], max(r.site.contracted_kw))
        if misfit := why_misfit(UnitKind(placement["kind"]), members, parameters):
            objections.add(InvalidError, "site_does_not_fit", r, "unit", misfit)


def _to_row(r: Registration) -> Row:
    return {
        "code": r.site.code,
        "unit": r.unit,
        "cups": r.cups,
        "tariff": r.site.tariff,
        "contracted_kw": r.site.contracted_kw,
        "by_period_kw": r.site.contracted_by_period(),
        "loss_percent": r.site.loss_percent,
        "weight": r.site.weight,
        "modbus": r.modbus and r.modbus.model_dump(mode="json"),
    }
