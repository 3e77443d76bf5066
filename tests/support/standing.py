"""A test's own year of a sandbox, for what takes months: transfers, cessions and exits."""

import itertools
from contextlib import contextmanager
from datetime import date

from tests.support.server import Server
from tests.support.world import World


@contextmanager
def sandbox_of_years(directory):
    with Server(directory / "data") as server:
        server.years = itertools.count(2027)
        yield server
        assert "Traceback" not in server.log.read_text()


def withdraw(api, unit, reason="Plant closed"):
    """Preview a unit's withdrawal, and confirm it."""
    path, why = f"/units/{unit}/withdrawal", {"reason": reason}
    return api.ok(
        "POST", path, why | {"plan": api.ok("POST", path, why | {"dry_run": True})["plan"]}
    )


def disqualify(api, unit):
    """Open a case by hand, and confirm it."""
    why = {"reason": "It hid an outage"}
    case = api.ok("POST", "/offences", why | {"unit": unit, "cause": "hidden_unavailability"})
    return api.ok("POST", f"/offences/{case['id']}/confirm", why)["exit"]


class Year(World):
    """Starts on 12 January. Its units last, and their awards are for the year."""

    def __init__(self, server):
        self.year = next(server.years)
        super().__init__(server, date(self.year, 1, 12))
        self.operator = server.as_role("operator")
        self.own = server.as_role("provider", provider=self.provider)

    def first(self, month):
        return f"{self.year}-{month:02}-01T00:00+01:00"  # up to March, and from November

    def go(self, day_and_time):
        self.api.ok("POST", "/sandbox/clock", {"now": f"{self.year}-{day_and_time}+01:00"})

    def unit_body(self, firm_kw=2000, kind="demand", **more):
        end = f"{self.year + 1}-01-01T00:00+01:00"
        award = {"firm_kw": firm_kw, "price_eur_per_mw_year": "24000"}
        awards = [award | {"start": self.first(1), "end": end}] if firm_kw else []
        return {"provider": self.provider, "kind": kind, "awards": awards} | more

    def other(self, name):
        code = self.add_provider(name)
        return code, self.server.as_role("provider", provider=code)

    def pay(self, month):
        lines = self.api.read(f"/settlements/{self.year}-{month:02}")["lines"]
        return sorted((x["unit"][-1], x["provider"][-1], x["amount_eur"]) for x in lines)

    def cession(self, **parts):
        parts = [{"unit": self.code(name), "firm_kw": kw} for name, kw in parts.items()]
        return {"unit": self.code("A"), "parts": parts}

    def transfer(self, name, to_provider):
        """Pass a unit on from 1 February. Gives the approval."""
        asked = {"unit": self.code(name), "to_provider": to_provider}
        path = f"/transfers/{self.own.ok('POST', '/transfers', asked)['id']}"
        self.api.ok("POST", f"{path}/agree")
        return self.operator.ok("POST", f"{path}/approve")

    def cases(self, name, wanted=bool):
        return self.until(
            lambda: wanted(found := self.api.items("/offences", unit=self.code(name))) and found
        )
