"""A year in which units fail and are billed. Each award is at 20,000 EUR a MW."""

from datetime import date, timedelta

from tests.support.world import World, instant

MONTHS = [f"2027-{month:02}" for month in range(1, 13)]


class Billing(World):
    """Its stress hours are 18:00 to 19:00 on the 12th of the given months of 2027."""

    def __init__(self, server, months=(1, 2, 3)):
        super().__init__(server)
        self.analyst = server.as_role("analyst")
        self.sites, hours = {}, []
        for month in months:
            self.day = date(2027, month, 12)
            hours.append(self.span("18:00", "19:00"))
        self.api.ok("PUT", "/stress-hours/2027", {"periods": hours})
        self.day = date(2027, 1, 12)

    def awards(self, firm_kw, price="20000"):
        award = {"firm_kw": firm_kw, "price_eur_per_mw_year": price}
        return [award | {"start": "2027-01-01T00:00+01:00", "end": "2028-01-01T00:00+01:00"}]

    def enrol(self, name, firm_kw=2000, provider=None):
        unit = {"awards": self.awards(firm_kw), "valid_to": None}
        unit["provider"] = provider or self.provider
        self.sites[name] = self.plant(name, programme_kw=None, unit=unit, contracted_kw=9000)

    def go(self, day, clock="16:00"):
        self.day = date.fromisoformat(day)
        self.clock(clock)

    def evening(self, month, *failing):
        """Every unit draws 8,000 kW, those that are ordered too. Gives their orders."""
        self.go(f"2027-{month:02}-12", "12:30")
        for name in failing:
            self.programme(name, 8000)
        orders = [self.order(name) for name in failing]
        self.clock("19:00")
        for name in self.sites:
            self.read_meter(name, month, 8000)
        for order in orders:
            self.verification(order, verdict="failed", final=True)
        return orders

    def read_meter(self, name, month, kw, **options):
        today, self.day = self.day, date(2027, month, 12)
        self.meter(self.sites[name], [kw / 4] * 4, **options)
        self.day = today

    def advance(self, *periods):
        """Publish them, and move on to the end of the claims."""
        found = [self.analyst.ok("POST", f"/settlements/{each}/advance") for each in periods]
        until = max(instant(each["deadlines"]["claims_until"]) for each in found)
        self.api.ok("POST", "/sandbox/clock", {"now": (until + timedelta(hours=1)).isoformat()})

    def close(self, *periods, **body):
        self.advance(*periods)
        for period in periods:
            self.analyst.ok("POST", f"/settlements/{period}/close", body)

    def pay(self, *periods):
        for period in periods:
            for payment in self.analyst.items("/payments", period=period, status="due"):
                self.analyst.ok("POST", f"/payments/{payment['number']}/pay")

    def account(self, provider=None):
        return self.analyst.read(f"/providers/{provider or self.provider}/payment-guarantee")

    def deposit(self, amount_eur, reference="T-1"):
        cash = {"form": "cash", "amount_eur": amount_eur, "reference": reference}
        return self.analyst.ok("POST", f"/providers/{self.provider}/guarantee-deposits", cash)

    def to_resettle(self):
        found = self.api.items("/alarms", kind="resettlement_due", active=True)
        return {alarm["data"]["period"]: alarm["data"]["total_eur"] for alarm in found}
