"""A site's controller: PASSWORD=... python controller.py HOST PORT SITE"""

import json
import os
import sys
import time
from datetime import UTC, datetime
from pathlib import Path

import httpx
import paho.mqtt.client as mqtt

host, port, site = sys.argv[1:]
prefix, book_file = f"relevo/v1/sites/{site}", Path(f"{site}.book.json")
env, at = os.environ, datetime.fromisoformat


def run_plant(limit_kw: float | None) -> float:  # yours: keep to the limit, and read the meter
    return 5000 if limit_kw is None else min(5000, 0.98 * limit_kw)


def limit_at(now: datetime) -> float | None:  # from disk: it holds offline and after a restart
    orders = json.loads(book_file.read_bytes())["orders"] if book_file.exists() else []
    limits = [limit for order in orders for limit in order["limits"] if limit["kw"] is not None]
    return min((q["kw"] for q in limits if at(q["start"]) <= now < at(q["end"])), default=None)


def on_book(client: mqtt.Client, _: object, message: mqtt.MQTTMessage) -> None:
    revision = json.loads(message.payload)["revision"]
    with book_file.with_suffix(".new").open("wb", buffering=0) as draft:  # store, then acknowledge
        draft.write(message.payload)
        os.fsync(draft.fileno())
    Path(draft.name).replace(book_file)
    client.publish(f"{prefix}/acks", json.dumps({"revision": revision}), qos=1)


def clock() -> datetime:
    if "SANDBOX_URL" not in env:
        return datetime.now(UTC)
    headers = {"Authorization": f"Bearer {env['TOKEN']}"}
    return at(httpx.get(f"{env['SANDBOX_URL']}/api/v1/clock", headers=headers).json()["now"])


client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, protocol=mqtt.MQTTv5)
client.username_pw_set(site, env["PASSWORD"])
if "CA_FILE" in env:
    client.tls_set(env["CA_FILE"])
client.on_connect = lambda *_: client.subscribe(f"{prefix}/orders", qos=1)
client.on_message = on_book
client.connect_async(host, int(port))
client.loop_start()  # connects again by itself, and queues readings in memory meanwhile
while now := clock():
    reading = {"ts": now.isoformat(), "p_kw": run_plant(limit_at(now))}
    client.publish(f"{prefix}/telemetry", json.dumps(reading), qos=1)
    time.sleep(float(env.get("EVERY_SECONDS", "10")))
