"""Workbooks and XML through the routes that take sites, stress hours and programmes."""

from tests.support.files.workbooks import workbook
from tests.support.world import new_cups


def test_sites_and_stress_hours_come_from_the_sheets_of_one_workbook(world):
    world.plant("A", programme_kw=None, unit={"kind": "aggregation"}, contracted_kw=500)
    site = [world.code("A2"), world.code("A"), new_cups(), "6.1TD", 600.125]
    hours = [["start", "end"], [world.at("18:00"), world.at("20:00")]]
    data = workbook(
        Puntos=[["code", "unit", "cups", "tariff", "contracted_kw"], site], Uno=hours, Dos=hours
    )
    stored = world.api.ok("POST", "/sites?dry_run=true", content=data)
    assert (stored["created"], stored["how"]["sheet"]) == (1, "Puntos")
    path = f"/stress-hours/{world.day.year}?dry_run=true"
    assert world.api.refused(422, "PUT", path, content=data)["option"] == "sheet"
    stored = world.api.ok("PUT", f"{path}&sheet=Dos", content=data)
    assert (stored["hours"], stored["how"]["sheet"]) == (2, "Dos")


def test_a_programme_is_the_series_with_the_units_code_unless_another_is_named(world):
    world.plant("A", programme_kw=None)
    series = "".join(
        f'<SeriesTemporales><UPSalida v="{code}"/><UnidadMedida v="MWH"/><Periodo>'
        f'<IntervaloTiempo v="{world.at("18:00")}/{world.at("19:00")}"/><Resolucion v="PT60M"/>'
        f'<Intervalo><Pos v="1"/><Ctd v="{mwh}"/></Intervalo></Periodo></SeriesTemporales>'
        for code, mwh in (("OTHER", 3), (world.code("A"), 4.8))
    )
    path, data = f"/units/{world.code('A')}/programmes", f"<P48>{series}</P48>"
    assert world.api.ok("POST", path, content=data)["total_kwh"] == 4800
    assert world.api.ok("POST", f"{path}?series=OTHER", content=data)["total_kwh"] == 3000
