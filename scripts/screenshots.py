"""Save pictures of the console: `.venv/bin/python scripts/screenshots.py DIR`, from the checkout.

Every page is saved on an empty sandbox and on the demo's, in both languages, at 1366 pixels (light)
and 1920 (dark), and settlement's pages on the demo's year too. With --readme, only the README's
picture is, and with --year only the year's.
"""

import asyncio
import re
import shutil
from pathlib import Path

import typer
from playwright.async_api import Browser, Page, async_playwright

from gateway.core.periods import MINUTE, Period
from simulators import sandbox
from simulators.client import Api, span
from simulators.demo import cast, evening
from simulators.demo.cast import at
from simulators.demo.year import Year
from simulators.fleet import made_up_tax_details

_NIF = made_up_tax_details("EJEMPLO")["tax_id"]
_DETAILS = (
    *("/notices", "/activations/1", "/activations/2", "/orders/3", "/orders/6", "/orders/8"),
    *("/orders/3/report", "/units/FRIO", "/sites/ACERO-1", "/providers/EJEMPLO"),
    "/activate?draft=x&day=2027-01-14&start=18:00&end=21:00&need_mw=4&shift_minutes=60",
    *("/activations/3", "/activate/interruption?draft=x&option=B&need_mw=20"),
    "/distributor-requests/new",
)
_OF_THE_YEAR = (
    *(
        "/settlements?year=2027",
        "/settlements/2027",
        "/settlements/2027-01",
        "/settlements/2027-11",
    ),
    *("/settlements/2027-01?version=3", "/invoices", f"/invoices/RLV-A-{_NIF}-2027-000001"),
    *("/availability", "/availability/PAPEL", "/availability/FRIO?year=2027"),
    *("/tests", "/tests/history", "/standing", "/standing?show=offences", "/standing?show=exits"),
    *("/guarantees", "/guarantees/providers/EJEMPLO", "/guarantees/payments", "/guarantees/prior"),
    *("/guarantees/qualification", "/guarantees/qualification/FRIO", "/guarantees/movements"),
)


async def _open(browser: Browser, server: sandbox.Sandbox, language: str, width: int) -> Page:
    page = await browser.new_page(
        base_url=server.connection.url,
        locale=language,
        viewport={"width": width, "height": round(width * 9 / 16)},
        color_scheme="dark" if width > 1400 else "light",
    )
    await page.goto("/login")
    await page.fill("[name=name]", "admin")
    await page.fill("[name=password]", (server.directory / "admin-password").read_text().strip())
    await page.press("[name=password]", "Enter")
    await page.wait_for_url("/")
    return page


async def _save_all(
    browser: Browser,
    server: sandbox.Sandbox,
    prefix: Path,
    more: tuple[str, ...],
    *,
    with_menu: bool = True,
) -> None:
    for language, width in (("en", 1366), ("es", 1366), ("en", 1920), ("es", 1920)):
        page = await _open(browser, server, language, width)
        menu = [
            await a.get_attribute("href") or "" for a in await page.locator(".side nav a").all()
        ]
        for path in (*menu, *more, "/account", "/login") if with_menu else more:
            await page.set_viewport_size({"width": width, "height": round(width * 9 / 16)})
            await page.goto(path)
            hidden = await page.locator("main").evaluate("m => m.scrollHeight - m.clientHeight")
            height = round(width * 9 / 16) + min(hidden, width)
            await page.set_viewport_size({"width": width, "height": height})
            name = re.sub(r"\W+", "-", path).strip("-")[:40] or "now"
            await page.screenshot(path=f"{prefix}-{language}-{width}-{name}.png")
        await page.close()


async def _stir(server: sandbox.Sandbox) -> None:
    """Give the operator something to attend to: a provider declines tomorrow's order."""
    async with Api(server.connection) as api:
        tomorrow = cast.DAY.replace(day=cast.DAY.day + 1)
        call = span(Period(at(18, day=tomorrow), at(20, day=tomorrow)))
        call |= {"need_kw": cast.NEED_KW, "shift_minutes": 60}
        orders = (await api.call("POST", "/activations", call))["orders"]
        await api.call("POST", f"/orders/{orders[0]['id']}/decline", {"reason": "Furnace repair"})
        await api.set_clock(await api.now() + MINUTE / 6, speed=5)
        # Now's chart has only the time that the gateway lived through.
        await asyncio.sleep(100)
        await api.set_clock(await api.now() + MINUTE / 6, speed=1)
    await asyncio.sleep(8)  # for the readings, site health and alarms


async def _save_year(browser: Browser, directory: Path) -> None:
    async with sandbox.start() as server, Api(server.connection) as api:
        await Year(api, lambda *_: None).play()
        await _save_all(browser, server, directory / "year", _OF_THE_YEAR, with_menu=False)


async def _run(directory: Path, only_readme: bool, only_year: bool) -> None:
    async with async_playwright() as playwright:
        program = shutil.which("chromium-headless-shell") or shutil.which("chromium")
        browser = await playwright.chromium.launch(executable_path=program)
        if not only_readme:
            await _save_year(browser, directory)
            if only_year:
                return
            async with sandbox.start() as server:
                await _save_all(browser, server, directory / "empty", ("/notices",))
        async with (
            sandbox.start() as server,
            evening.staged(server.connection, cast.fleet(), lambda *_: None) as stage,
        ):
            await stage.play(further_shift=True)
            await stage.start_clock()
            reporting = asyncio.create_task(stage.keep_reporting())
            await _stir(server)
            page = await _open(browser, server, "en", 1366)
            await page.get_by_text("Still checking").wait_for(state="hidden")
            await page.screenshot(path=directory / "console.png")
            if not only_readme:
                await _save_all(browser, server, directory / "demo", _DETAILS)
            reporting.cancel()


def main(directory: Path, readme: bool = False, year: bool = False) -> None:
    directory.mkdir(parents=True, exist_ok=True)
    asyncio.run(_run(directory, readme, year))


if __name__ == "__main__":
    typer.run(main)
