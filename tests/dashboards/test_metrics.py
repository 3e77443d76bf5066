"""The metrics, alerts and Grafana queries, against a real Prometheus and PostgreSQL."""

import asyncio
import json
import re
import socket
import subprocess
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import asyncpg
import httpx
import pytest

from tests.support.live import draw
from tests.support.server import eventually
from tests.support.world import World, instant

ROOT = Path(__file__).parents[2]
PROMETHEUS, GRAFANA = ROOT / "dashboards/prometheus", ROOT / "dashboards/grafana"
ALERTS = (PROMETHEUS / "alerts.yml").read_text()
OPEN_FIGURES = {"delivered_kw", "ordered_kw", "unknown_kw", "orders_failing"}
METRIC = re.compile(r"relevo_\w+")


def dashboard(name):
    return json.loads((GRAFANA / f"dashboards/{name}.json").read_text())


def promtool(*arguments):
    done = subprocess.run(
        ["promtool", *arguments], cwd=PROMETHEUS, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.fixture(scope="module")
def prometheus(sandbox, tmp_path_factory):
    """The example configuration, aimed at the sandbox and sped up. Gives a way to ask it."""
    directory = tmp_path_factory.mktemp("prometheus")
    config = (PROMETHEUS / "prometheus.yml").read_text().replace("15s", "250ms")
    target = sandbox.url.removeprefix("http://")
    config = config.replace("127.0.0.1:8080", target).replace("# authorization", "authorization")
    (directory / "prometheus.yml").write_text(config)
    auditor = sandbox.admin.ok("POST", "/tokens", {"name": "prometheus", "role": "auditor"})
    (directory / "relevo-token").write_text(auditor["token"])
    (directory / "alerts.yml").write_text(ALERTS)
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", "--log.level=warn"]
    command = ["prometheus", *flags, f"--web.listen-address={address}"]
    client = httpx.Client(base_url=f"http://{address}/api/v1", trust_env=False, timeout=30)

    def ask(path, **params):
        return client.get(path, params=params).raise_for_status().json()["data"]

    def has_scraped():
        with suppress(httpx.HTTPError):
            return ask("/query", query="relevo_ready")["result"]

    with client, subprocess.Popen(command, cwd=directory) as process:
        try:
            eventually(has_scraped, 60)
            yield ask
        finally:
            process.kill()


@pytest.fixture(scope="module")
def evening(sandbox, prometheus):
    """A has served an order, with a gap. B's is at risk. One of G's two sites has a gap."""
    world = World(sandbox, next(sandbox.days))
    before = {
        name: sandbox.metric(name) for name in set(METRIC.findall(sandbox.get("/metrics").text))
    }
    site = world.plant("A")
    world.plant("B")
    first, second = world.aggregation("G", [900, 900])
    served, ignored = world.order("A"), world.order("B", "21:00", "22:00")
    for order in (served, ignored):
        world.wait_for_order(order, lambda order: order["sent_at"])
    world.programme("A", 4000)  # too late for the order
    world.clock("19:10")
    readings = world.readings(2800, "18:00", "18:30") + world.readings(2000, "18:45", "19:00")
    with world.connect(site) as field:
        field.send("telemetry", [*readings, {"ts": "never"}])
        times = ("18:00", "18:05", "18:10", "18:15", "18:20")
        records = [world.span(*times[n : n + 2]) | {"kwh": 200} for n in range(4)]
        field.send("telemetry", records)
    world.meter(site, [450], start="18:45")
    world.meter(site, [999], start="18:45", quality="estimated")
    world.meter(first, [100, 110])
    world.meter(second, [50])
    world.verification(served)
    path, span = f"/sites/{site}/consumption", world.span("18:00", "18:30")
    eventually(lambda: [q["kwh"] for q in world.api.items(path, **span)] == [600, 700])
    eventually(lambda: sandbox.metric("relevo_power_at_risk_kw") == 2000)
    return SimpleNamespace(world=world, site=site, before=before)


@pytest.fixture(scope="module")
def as_grafana(sandbox):
    """Runs SQL in the role that the docs give Grafana."""

    async def run(statement, role="relevo_grafana"):
        conn = await asyncpg.connect(sandbox.connection["database_url"])
        try:
            if role is None:
                return await conn.execute(statement)
            await conn.execute(f"SET ROLE {role}")
            return [tuple(row) for row in await conn.fetch(statement)]
        finally:
            await conn.close()

    asyncio.run(run((GRAFANA / "reader.sql").read_text(), None))
    return lambda statement: asyncio.run(run(statement))


def test_promtool_accepts_the_configuration_and_every_alert_passes_its_case():
    promtool("check", "config", "prometheus.yml")
    promtool("test", "rules", "alerts.test.yml")
    cases = (PROMETHEUS / "alerts.test.yml").read_text()
    assert re.findall(r"alertname: (\w+)", cases) == re.findall(r"alert: (\w+)", ALERTS)


def test_the_metrics_tell_what_happened_and_name_no_site(evening, sandbox):
    def rise(name):
        return sandbox.metric(name) - evening.before[name]

    assert rise("relevo_readings_stored_total") == 60 + 30 + 4
    assert rise("relevo_readings_rejected_total") == 1
    assert rise("relevo_order_delivery_seconds_count") == 2
    assert rise("relevo_ingest_lag_seconds_count") in (1, 2)
    assert rise("relevo_reading_age_seconds_count") == 1
    assert 45 * 60 < rise("relevo_reading_age_seconds_sum") < 50 * 60  # 18:22:30 to 19:10
    gauges = ("orders_live", "orders_unacknowledged", "orders_unsent", "power_ordered_kw")
    assert [sandbox.metric(f"relevo_{name}") for name in gauges] == [1, 1, 0, 2000]
    eventually(lambda: sandbox.metric('relevo_alarms{kind="order_unacknowledged"}') == 1)
    eventually(lambda: sandbox.metric("relevo_broker_clients_connected") >= 2)
    text = sandbox.get("/metrics").text
    assert evening.world.prefix not in text
    assert 'relevo_rejections_total{reason="too_large"}' in text
    assert 'relevo_verdicts_total{verdict="void"}' in text


def test_every_query_and_alert_runs_on_metrics_that_exist(evening, sandbox, prometheus):
    def result(expression):
        return prometheus("/query", query=expression)["result"]

    for panel in dashboard("operations")["panels"]:
        for target in panel["targets"]:
            query = target["expr"].replace("$instance", sandbox.url.removeprefix("http://"))
            query = query.replace("$__rate_interval", "1m")
            eventually(lambda q=query: [r for r in result(q) if r["value"][1] != "NaN"])
    rules = prometheus("/rules")["groups"][0]["rules"]
    assert len(rules) == ALERTS.count("alert:")
    for rule in rules:
        result(rule["query"])
        for selector in re.findall(r"relevo_\w+(?:\{.*?\})?", rule["query"]):
            eventually(partial(result, selector))  # one late scrape hides every series
    eventually(lambda: result('ALERTS{alertname="RelevoPowerAtRisk", alertstate="firing"}'))
    assert not result('ALERTS{alertname="RelevoDown", alertstate="firing"}')


def test_the_docs_list_every_metric_and_alert(evening, sandbox):
    docs = (ROOT / "docs/reference/running/metrics.md").read_text()
    eventually(lambda: sandbox.metric("relevo_broker_messages_stored"))
    exposed = re.findall(r"# TYPE (\w+)", sandbox.admin.get(f"{sandbox.url}/metrics").text)
    assert set(re.findall(r"^\| `(relevo_\w+)", docs, re.MULTILINE)) == set(exposed)
    assert re.findall(r"\| `(Relevo\w+)`", docs) == re.findall(r"alert: (\w+)", ALERTS)


def test_the_consumption_queries_keep_gaps_and_the_frozen_programme(evening, as_grafana):
    world, board = evening.world, dashboard("consumption")

    def rows(query, unit="A"):
        for name, value in {
            "${unit:sqlstring}": f"'{world.code(unit)}'",
            "${site:sqlstring}": f"'{evening.site}'",
            "$__timeFrom()": f"'{world.at('17:45')}'",
            "$__timeTo()": f"'{world.at('19:00')}'",
            "$__interval_ms": "900000",
        }.items():
            query = query.replace(name, value)
        assert "$" not in query, "a variable is not quoted"
        return as_grafana(query)

    def series(query, unit="A"):
        found = rows(query, unit)
        assert found[0][0] == instant(world.at("17:45"))
        return [list(column) for column in zip(*found, strict=True)][1:]

    unit, planned, known, orders, quarters, telemetry = (
        target["rawSql"] for panel in board["panels"] for target in panel["targets"]
    )
    assert series(unit) == series(quarters) == [[None, 2400, 2800, None, 1800, None]]
    assert series(planned) == [[4000, *[5000] * 4, 4000], [None, *[3000] * 4, None]]
    assert series(telemetry) == [[None, 2800, 2800, None, 2000, None]]
    assert series(unit, "G") == [[None, 600, None, None, None, None]]
    assert series(known, "G") == [[0, 2, 1, 0, 0, 0], [2] * 6]
    assert [row[3:5] for row in rows(orders)] == [(2000, "issued")]
    units, sites = (variable["query"] for variable in board["templating"]["list"])
    assert (world.code("A"),) in rows(units)
    assert rows(sites) == [(evening.site,)]


def test_grafanas_role_reads_only_the_views(as_grafana):
    assert as_grafana(
        "SELECT DISTINCT relnamespace::regnamespace::text FROM pg_class"
        " WHERE relnamespace::regnamespace::text IN ('public', 'reporting')"
        " AND relkind IN ('r', 'v') AND has_table_privilege(oid, 'SELECT')"
    ) == [("reporting",)]
    with pytest.raises(asyncpg.InsufficientPrivilegeError):
        as_grafana("DELETE FROM reporting.sites WHERE false")


def live_figures(server, client=None):
    text = (client or server.admin).get(f"{server.url}/metrics").raise_for_status().text
    found = re.findall(
        r"^relevo_(delivered_kw|running_\w+|orders_failing) (.+)", text, re.MULTILINE
    )
    return {name.removeprefix("running_"): float(value) for name, value in found}


def test_live_delivery_is_fresh_or_absent_and_only_staff_are_told_the_need(own_world):
    world, server = own_world, own_world.server

    def shows(**expected):
        eventually(lambda: live_figures(server) == expected)

    weak, eager = world.plant("A"), world.plant("B")
    for order in world.activate(units=["A", "B"])["orders"]:  # 2,000 kW each, from 5,000
        world.api.ok("POST", f"/orders/{order['id']}/ack", {"version": 1})
    eventually(lambda: server.metric("relevo_power_ordered_kw") == 4000)
    shows(delivered_kw=0, ordered_kw=0, unknown_kw=0, orders_failing=0, need_kw=0, short_kw=0)

    call = {"need_kw": 4000, "ordered_kw": 4000}
    world.clock("18:00:05")
    shows(**call, unknown_kw=4000, orders_failing=0, short_kw=0)
    with server.holding("LOCK pulses"):  # the fleet cannot be counted
        draw(world, {weak: 4500, eager: 2800}, "18:00", "18:01")
        shows(**call, delivered_kw=2700, unknown_kw=0, orders_failing=1, short_kw=1300)

    with server.as_role("provider", provider=world.provider) as own, server.client("no") as bad:
        for client in (own, bad):
            assert set(live_figures(server, client)) == OPEN_FIGURES
    assert not re.search("need_kw|short_kw", server.get("/metrics").text)

    with server.holding("SELECT FROM chores WHERE name = 'live' FOR UPDATE"):  # nobody measures
        world.clock("18:01:40")
        shows(**call, unknown_kw=4000, orders_failing=0, short_kw=0)
        assert 40 <= server.metric("relevo_delivered_age_seconds") < 45
    with server.holding("LOCK live_orders"):  # the last reading cannot be renewed
        shows()


def test_what_is_unknown_is_absent(own_world):
    server = own_world.server

    def shows(text):
        return text in server.get("/metrics").raise_for_status().text

    eventually(lambda: shows("relevo_database_size_bytes") and shows("relevo_broker_"))
    with server.holding("LOCK installation"):  # the database answers nobody
        text = server.admin.get(f"{server.url}/metrics").raise_for_status().text
    assert 'relevo_ready{part="database"} 0.0' in text
    assert "relevo_readings_stored_total 0.0" in text
    assert "relevo_orders_unsent" not in text
    eventually(lambda: shows("relevo_orders_unsent 0.0"))
    server.child("mosquitto").kill()
    eventually(lambda: not shows("relevo_broker_"))
