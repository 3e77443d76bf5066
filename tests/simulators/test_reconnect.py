import pytest

from gateway.runtime.embedded.programs import find_mosquitto
from simulators.bench.reconnect import reconnect
from simulators.bench.results import BenchOptions


@pytest.mark.soak
async def test_every_site_holds_its_book_again_after_each_restart():
    sizes = dict.fromkeys(BenchOptions.__dataclass_fields__, 0) | {"sites": 100}
    result = await reconnect(
        BenchOptions(**sizes | {"mosquitto": await find_mosquitto("auto"), "say": print})
    )
    assert len(result.rows) == 2
    for restart in ("killed", "stopped", "bare"):
        figures = result.figures[restart]
        assert figures["seconds"] is not None
        assert min(figures["tries"], figures["books_received"]) >= 100
