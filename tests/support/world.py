"""One test's share of a sandbox: its own day, provider and units.

A sandbox's clock only moves forward, so each test takes the next day, and its units exist only
on that day. The queue that it sees then holds no other test's units.
"""

import itertools
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from simulators.fleet import made_up_tax_details
from tests.support.field import Field
from tests.support.server import eventually

MADRID = ZoneInfo("Europe/Madrid")
QUARTER = timedelta(minutes=15)

_numbers = itertools.count(1)


def new_cups():
    digits = f"9999{next(_numbers):012d}"
    first, second = divmod(int(digits) % 529, 23)
    letters = "TRWAGMYFPDXBNJZSQVHLCKE"
    return f"ES{digits}{letters[first]}{letters[second]}"


def instant(text):
    return datetime.fromisoformat(text)


def ordinary_days():
    """Days that are not on or beside a change of month or of the clocks.

    Which one a test gets depends on the tests before it, so a test of such a day names its own.
    """
    for n in itertools.count():
        day = date(2027, 1, 12) + timedelta(days=n)
        around = [datetime.combine(day + timedelta(days=d), time(12), MADRID) for d in (-2, 1)]
        if len({(each.month, each.utcoffset()) for each in around}) == 1:
            yield day


class World:
    """Starts at 12:00, with stress hours from 15:00 to midnight."""

    def __init__(self, server, day=date(2027, 1, 12), first="12:00"):
        self.server = server
        self.day = day
        self.prefix = f"d{day:%y%m%d}"
        self.clock(first)
        calendar = {"periods": [self.span("15:00", "24:00")], "reason": "Another test's day"}
        self.api.ok("PUT", f"/stress-hours/{day.year}", calendar)
        self.provider = self.add_provider("P")

    until = staticmethod(eventually)

    @property
    def api(self):
        return self.server.admin

    def code(self, name):
        return f"{self.prefix}-{name}"

    def names(self, orders):
        return [order["unit"].removeprefix(f"{self.prefix}-") for order in orders]

    def at(self, clock):
        """A Madrid time of this day, such as 18:00, 18:00:30 or 24:00."""
        hours, minutes, *seconds = map(int, clock.split(":"))
        midnight = datetime.combine(self.day, time(), MADRID)
        return (
            midnight + timedelta(hours=hours, minutes=minutes, seconds=sum(seconds))
        ).isoformat()

    def span(self, start, end):
        return {"start": self.at(start), "end": self.at(end)}

    def clock(self, clock):
        self.api.ok("POST", "/sandbox/clock", {"now": self.at(clock)})

    def add_provider(self, name):
        record = {"name": f"Provider {name}"} | made_up_tax_details(self.code(name))
        self.api.ok("PUT", f"/providers/{self.code(name)}", record)
        return self.code(name)

    def unit_body(self, firm_kw=2000, kind="demand", **more):
        award = {
            "firm_kw": firm_kw,
            "price_eur_per_mw_year": "20000",
            **self.span("00:00", "24:00"),
        }
        return {
            "provider": self.provider,
            "kind": kind,
            "awards": [award],
            "valid_to": self.at("24:00"),
        } | more

    def site_body(self, unit, contracted_kw=6000, **more):
        return {
            "unit": self.code(unit),
            "cups": new_cups(),
            "tariff": "6.1TD",
            "contracted_kw": contracted_kw,
        } | more

    def plant(self, name, firm_kw=2000, programme_kw=5000, unit=None, **site):
        """A demand unit and its site, `name`1, with no losses unless given. Gives the site."""
        self.api.ok("PUT", f"/units/{self.code(name)}", self.unit_body(firm_kw, **(unit or {})))
        code = self.code(f"{name}1")
        self.api.ok("PUT", f"/sites/{code}", self.site_body(name, **{"loss_percent": 0} | site))
        if programme_kw is not None:
            self.programme(name, programme_kw)
        return code

    def aggregation(self, name, contracted_kw, programme_kw=1500, unit=None, **site):
        """An aggregation of 1,000 kW. Gives its sites' codes."""
        self.api.ok(
            "PUT", f"/units/{self.code(name)}", self.unit_body(1000, "aggregation", **(unit or {}))
        )
        items = [
            self.site_body(name, kw, code=self.code(f"{name}{n}"), **{"loss_percent": 0} | site)
            for n, kw in enumerate(contracted_kw, 1)
        ]
        self.api.ok("POST", "/sites", {"items": items})
        self.programme(name, programme_kw)
        return [item["code"] for item in items]

    def contract(self, name, small=2, large=0, pmax_kw=2000, unit=None, site=None, **more):
        """A unit with no award, its site `name`1, and its contract `name` for this year.

        Blocks are at 100,000 EUR a MW. Gives the site.
        """
        self.api.ok(
            "PUT", f"/units/{self.code(name)}", self.unit_body(**{"awards": []} | (unit or {}))
        )
        code = self.code(f"{name}1")
        self.api.ok("PUT", f"/sites/{code}", self.site_body(name, 200_000, **(site or {})))
        blocks = [
            {"product": product, "count": count, "price_eur_per_mw_year": "100000"}
            for product, count in (("5MW", small), ("90MW", large))
            if count
        ]
        body = {
            "unit": self.code(name),
            "start": f"{self.day.year}-01-01T00:00+01:00",
            "end": f"{self.day.year + 1}-01-01T00:00+01:00",
            "blocks": blocks,
            "pmax_kw": pmax_kw,
        }
        self.api.ok("PUT", f"/contracts/{self.code(name)}", body | more)
        return code

    def interrupt(self, start="18:00", end="19:00", option="B", **body):
        return self.activate(start, end, service="interruptibility", option=option, **body)

    def programme(self, name, kw, start="00:00", end="24:00"):
        body = {"periods": [{**self.span(start, end), "kw": kw}]}
        return self.api.ok("POST", f"/units/{self.code(name)}/programmes", body)

    def activate(self, start="18:00", end="19:00", **body):
        if "units" in body:
            body["units"] = [self.code(name) for name in body["units"]]
        return self.api.ok("POST", "/activations", self.span(start, end) | body)

    def order(self, name, start="18:00", end="19:00"):
        """Order one unit by name, and give the order's id."""
        return self.activate(start, end, units=[name])["orders"][0]["id"]

    def queue(self):
        return self.names(self.api.items("/queue"))

    def credentials(self, code, party="sites"):
        return self.api.ok("POST", f"/{party}/{code}/credentials")

    def connect(self, code, party="sites", **options):
        return Field(self.server, self.credentials(code, party), party, **options)

    def meter_file(self, kwh, start="18:00", step=QUARTER, quality="real"):
        """A plain meter file. None leaves that period out."""
        first = instant(self.at(start))
        times = [(first + n * step).isoformat() for n in range(len(kwh) + 1)]
        rows = [
            f"{times[n]},{times[n + 1]},{value},{quality}"
            for n, value in enumerate(kwh)
            if value is not None
        ]
        return "\n".join(["start,end,kwh,quality", *rows])

    def meter(self, site, kwh, api=None, **options):
        content = self.meter_file(kwh, **options)
        return (api or self.api).ok("POST", f"/sites/{site}/meter-readings", content=content)

    def real_k(self, k=1, start="00:00", end="24:00"):
        return self.api.ok("POST", "/k-factors", {"periods": [self.span(start, end) | {"k": k}]})

    def readings(self, p_kw, start="18:00", end="19:00", every_seconds=30, **more):
        first, last = (int(instant(self.at(clock)).timestamp()) for clock in (start, end))
        return [{"ts": ts, "p_kw": p_kw, **more} for ts in range(first, last, every_seconds)]

    def settle(self):
        """Wait until all that has been sent is in the verdicts."""
        waiting = """
            SELECT FROM dirty_quarters WHERE start_at + '15 min' <= relevo_now()
            UNION ALL SELECT FROM verdicts_due WHERE not_before <= relevo_now()
            UNION ALL SELECT FROM metering_changes WHERE consumer IN ('verdicts', 'interruptions')
        """
        eventually(lambda: not self.server.sql(waiting))

    def wait_for_order(self, order_id, wanted):
        return eventually(lambda: wanted(order := self.api.read(f"/orders/{order_id}")) and order)

    def verification(self, order_id, **fields):
        """Wait for the order's verification to have these fields."""
        seen = {}

        def matches():
            seen.update(self.api.read(f"/orders/{order_id}")["verification"])
            return seen["verdict"] != "pending" and fields.items() <= seen.items()

        try:
            eventually(matches)
        except AssertionError:
            raise AssertionError(f"wanted {fields}, last saw {seen}") from None
        return seen
