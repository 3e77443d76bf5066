"""Meter files that are spooled, read in another process and kept in parts."""

import gzip
from hashlib import sha256


def p2d(world, cups):
    rest = "0;" * 11 + "0;128;0;128;1"
    day = f"{world.day:%Y/%m/%d}"
    season = int(world.at("10:00").endswith("+02:00"))
    return "".join(f"{cups}0F;11;{day} 10:{m}:00;{season};{m};{rest}\n" for m in (15, 30)).encode()


def test_a_large_file_loads_once_shows_progress_and_downloads_unchanged(world):
    site = world.plant("A")
    padding = (b" " * 999 + b"\n") * 4500
    file = padding[:1000] + p2d(world, world.api.read(f"/sites/{site}")["cups"]) + padding * 2

    def slowly():
        yield file[:5000]
        running = world.until(lambda: (r := world.api.get("/imports/a")).is_success and r.json())
        assert running["stage"] == "receiving"
        with world.server.as_role("metering") as other:
            other.refused(404, "GET", "/imports/a")
        yield file[5000:]

    loaded = world.api.ok("POST", "/meter-readings?progress=a", content=slowly())
    assert (loaded["stored"], loaded["total_kwh"]) == (2, 45)
    world.api.refused(404, "GET", "/imports/a")
    assert world.api.ok("POST", "/meter-readings", content=file)["stored"] == 0
    assert [r["kwh"] for r in world.api.items(f"/sites/{site}/meter-readings")] == [15, 30]
    assert world.api.get(f"/uploads/{loaded['upload_id']}/content").content == file
    [kept] = [u for u in world.api.items("/uploads") if u["id"] == loaded["upload_id"]]
    assert (kept["sha256"], kept["size_bytes"]) == (sha256(file).hexdigest(), len(file))


def test_a_cut_archive_stores_nothing(world):
    site = world.plant("A")
    cut = gzip.compress(p2d(world, world.api.read(f"/sites/{site}")["cups"]))[:-4]
    assert "cut short" in world.api.refused(422, "POST", "/meter-readings", content=cut)["detail"]
    assert world.api.items(f"/sites/{site}/meter-readings") == []
