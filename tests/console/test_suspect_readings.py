from gateway.core.messages import catalogue
from gateway.metering.rules.telemetry import Doubt
from tests.support.browser import Reader


def test_each_doubt_is_explained_in_both_languages(world):
    site = world.plant("A")
    world.clock("12:15")
    world.api.ok("POST", "/telemetry", world.readings(-2400, "12:00", "12:15", 10, site=site))
    english, spanish = (Reader.of(world.server, language=each) for each in ("en", "es"))
    where = {"state": "readings_suspect", "unit": world.code("A")}
    world.until(lambda: "fitted backwards" in english.text("/site-health", **where))
    text = spanish.text(f"/sites/{site}")
    assert "Lecturas sospechosas" in text
    assert "montados al revés" in text

    for doubt in Doubt:
        assert catalogue.by_code(f"metering.doubt.{doubt}")
    texts = set()
    for doubt in Doubt:
        world.server.sql(
            "UPDATE site_doubts SET doubt = $1 FROM sites WHERE id = site_id AND code = $2",
            *(doubt.value, site),
        )
        texts |= {reader.text("/site-health", **where) for reader in (english, spanish)}
    assert len(texts) == 2 * len(Doubt)
