"""Files as the field sends them, over HTTP."""

from datetime import UTC

from tests.support.files import field_files as files
from tests.support.files.downloads import ONE, TWO
from tests.support.files.field_files import READ, REFUSED, p1d
from tests.support.world import instant

SINCE = {"valid_from": "2027-01-01T00:00+01:00"}


def site_of(world, name, cups, kind="demand"):
    unit = world.unit_body(kind=kind, valid_to="2028-01-01T00:00+01:00", **SINCE)
    world.api.ok("PUT", f"/units/{world.code(name)}", unit)
    site = world.code(f"{name}1")
    world.api.ok("PUT", f"/sites/{site}", world.site_body(name, cups=cups, **SINCE))
    return f"/sites/{site}/meter-readings"


def test_each_file_is_read_right_or_refused_with_its_cause(own_world):
    api, route = own_world.api, site_of(own_world, "A", ONE)
    programme = api.ok("POST", f"/units/{own_world.code('A')}/programmes", content=files.H1Q1)
    assert programme["how"]["time_columns"] == "Fecha + Periodo"
    own_world.clock("48:00")
    for case, (content, options, (count, _, kwh)) in READ.items():
        said = api.ok("POST", route, content=content, params=options | {"dry_run": True})
        assert (said["stored"], said["total_kwh"], said["errors"]) == (count, kwh, []), case
    for case, (content, code, words) in REFUSED.items():
        problem = api.refused(422, "POST", route, content=content)
        assert (problem["code"], words in problem["detail"]) == (code, True), case

    assert api.refused(422, "POST", "/prices/reference", content=files.OMIE)["code"] == "wrong_kind"
    api.ok("POST", "/prices/day_ahead", content=files.OMIE)
    prices = api.items("/prices/day_ahead")
    assert [float(each["eur_per_mwh"]) for each in prices] == list(range(100, 124))

    for name, cells in (("RF5D", "2000;;;;;;2;0;F2;"), ("F5D", "1000;;;;;;1;1;F1;")):
        params = {"filename": f"{name}_0031_0762_20270113.0"}
        said = api.ok("POST", route, content=files.f5d(cells), params=params)
    assert said["without_effect"] == 24  # the rectification stands, though it came first


def test_a_generating_site_gets_its_export_and_any_other_its_import(own_world):
    api = own_world.api
    drawing, generating = site_of(own_world, "A", ONE), site_of(own_world, "G", TWO, "renewable")
    own_world.clock("24:00")
    said = api.ok("POST", generating, content=p1d(TWO))
    assert (said["total_kwh"], said["how"]["flow"]) == (2700, "export")

    bulk = p1d(ONE, [10]) + p1d(TWO, [10])
    for content in (bulk, files.zipped(P1D_0031_0762_20270113=bulk)):
        assert api.ok("POST", "/meter-readings", content=content)["total_kwh"] == 902
    assert [item["kwh"] for item in api.items(drawing)] == [2, 2]
    assert {item["kwh"] for item in api.items(generating)} == {900}

    for route, flow in ((drawing, "export"), (generating, "import"), ("/meter-readings", "export")):
        problem = api.refused(422, "POST", route, content=bulk, params={"flow": flow})
        assert f"The flow option cannot be {flow}" in problem["detail"]


def test_associated_generation_is_read_from_a_meter_file_s_export(own_world):
    own_world.contract("A", associated_generation=True)
    own_world.clock("24:00")
    route = f"/contracts/{own_world.code('A')}/generation/readings"
    estimated = p1d(hours=[21]).replace(b";1;1\n", b";7;0\n")
    said = own_world.api.ok("POST", route, content=p1d() + estimated)
    assert [period["kw"] for period in said["periods"]] == [900] * 3
    assert "1 estimated or incomplete hour(s) were left out." in said["warnings"]
    said = own_world.api.ok("POST", route, content=files.plain([100, 200, 300, 400, 500]))
    assert [period["kw"] for period in said["periods"]] == [1000]


def test_another_registered_unit_s_xml_programme_is_refused(world):
    def p48(code):
        start, end = (instant(world.at(clock)).astimezone(UTC) for clock in ("18:00", "19:00"))
        return (
            f'<P48><SeriesTemporales><UPSalida v="{code}"/><UnidadMedida v="MWH"/><Periodo>'
            f'<IntervaloTiempo v="{start:%Y-%m-%dT%H:%MZ}/{end:%Y-%m-%dT%H:%MZ}"/>'
            '<Resolucion v="PT60M"/><Intervalo><Pos v="1"/><Ctd v="4.8"/></Intervalo>'
            "</Periodo></SeriesTemporales></P48>"
        )

    world.plant("A")
    world.plant("B")
    route, other = f"/units/{world.code('A')}/programmes", world.code("B")
    assert other in world.api.refused(422, "POST", route, content=p48(other))["detail"]
    world.api.ok("POST", route, content=p48(other), params={"series": other})
    world.api.ok("POST", route, content=p48("REEC01"))
