"""Steps that the tests of the registry share."""

from tests.support.world import new_cups


def as_provider(world, code=None):
    return world.server.as_role("provider", provider=code or world.provider)


def cups_of(world, site):
    return world.api.read(f"/sites/{site}")["cups"]


def load_by_cups(world, curves, start="18:00", **params):
    """Load one fiscal file with the quarter-hours of several CUPS."""
    rows = [
        f"{cups},{row}"
        for cups, kwh in curves.items()
        for row in world.meter_file(kwh, start).split("\n")[1:]
    ]
    content = "\n".join(["cups,start,end,kwh,quality", *rows])
    return world.api.ok("POST", "/meter-readings", content=content, params=params)


def providers_plant(world, api, name="A"):
    """A demand unit whose site the provider registers. Gives the site and its CUPS."""
    site, cups = world.code(f"{name}1"), new_cups()
    world.api.ok("PUT", f"/units/{world.code(name)}", world.unit_body())
    api.ok("PUT", f"/sites/{site}", world.site_body(name, cups=cups))
    world.programme(name, 5000)
    return site, cups


def consumed_kwh(world, api, site, start="18:00", end="19:00"):
    return [i["kwh"] for i in api.items(f"/sites/{site}/consumption", **world.span(start, end))]
