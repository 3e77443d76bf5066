"""The paperwork of the demo's year: qualification, guarantees and payments."""

from collections.abc import Container, Iterable
from datetime import date

from simulators.client import Api, Json

_AUCTION = {"auction_on": str(date(2026, 10, 15)), "eur_per_mw": "5000"}
_MOVEMENTS = {"release": "release", "execution": "execute", "forfeiture": "forfeit"}


async def qualify(api: Api, unit: str, years: Iterable[int]) -> None:
    """Deposit its prior guarantee for each year, and take it through the checklist."""
    for year in years:
        required = await api.call(
            "POST", "/prior-guarantees", _AUCTION | {"unit": unit, "year": year}
        )
        await _deposit_prior(api, required)
    path = f"/units/{unit}/qualification"
    for requirement in (await api.call("POST", f"{path}/request"))["requirements"]:
        if requirement["needs_tick"]:
            tick = {"met": True, "evidence": f"File {unit}/{requirement['number']}"}
            await api.call("PUT", f"{path}/requirements/{requirement['number']}", tick)
    await api.call("POST", f"{path}/grant")


async def hand_over(api: Api, move: Json) -> None:
    """Have whoever receives firm power guarantee its years to come."""
    for held in await api.items("/prior-guarantees", unit=move["unit"], status="deposited"):
        for part in move["parts"]:
            receiver = {name: part[name] for name in ("provider", "unit", "firm_kw")}
            path = f"/prior-guarantees/{held['id']}/receivers"
            await _deposit_prior(api, await api.call("POST", path, receiver))


async def move_what_is_due(api: Api) -> None:
    for held in await api.items("/prior-guarantees", movement_due="true"):
        await api.call(
            "POST", f"/prior-guarantees/{held['id']}/{_MOVEMENTS[held['outcome']['kind']]}"
        )


async def cover_penalties(api: Api, period: str, defaulters: Container[str]) -> None:
    """Have the providers deposit what a close has called for."""
    for account in await api.items("/payment-guarantees", status="awaited"):
        if (provider := account["provider"]) not in defaulters:
            deposit = {
                "form": "bank_guarantee",
                "amount_eur": account["missing_eur"],
                "reference": f"AVAL-{provider}-{period}",
                "issuer": "Banco Inventado",
                "issuer_is_eligible": True,
                "valid_until": account["least_validity"],
            }
            await api.call("POST", f"/providers/{provider}/guarantee-deposits", deposit)


async def pay_invoices(api: Api) -> None:
    for payment in await api.items("/payments", status="due"):
        await api.call("POST", f"/payments/{payment['number']}/pay")


async def _deposit_prior(api: Api, required: Json) -> None:
    receipt = {"amount_eur": required["amount_eur"], "reference": f"CGD-{required['id']:04}"}
    await api.call("POST", f"/prior-guarantees/{required['id']}/deposit", receipt)
