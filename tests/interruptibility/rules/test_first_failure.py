from decimal import Decimal

import pytest

from gateway.interruptibility.contracts.rules.presets import PRESETS, PresetName
from gateway.interruptibility.settlement.rules.first_failure_penalty import (
    FailureFigures,
    first_failure_share,
)
from gateway.settlement.rules.money import to_cents


@pytest.mark.parametrize(
    ("pd_kw", "pa_kw", "failed", "expected"),
    [
        # Pmax is 2,000 kW, Nt is 12, and Kp of the fixed pay of 1,000,000 is 31,250.
        pytest.param(5000, 14000, 3, "95367.43", id="31,250 x 1.25^2 x 1.25^3"),
        pytest.param(14000, 14000, 12, "1000000.00", id="nothing cut: x 4 x 8"),
        pytest.param(16280, 14000, 12, "1199025.00", id="under the cap: x 2.19^2 x 8"),
        pytest.param(16400, 14000, 12, "1200000.00", id="over the cap: x 2.2^2 x 8"),
        pytest.param(2001, 2001, 3, "244140.63", id="Pa just above Pmax: x 4 x 1.25^3"),
        pytest.param(2001, 2000, 3, "1200000.00", id="Pa at Pmax"),
        pytest.param(2001, 500, 3, "1200000.00", id="Pa below Pmax"),
        pytest.param(5000, None, 3, "244140.63", id="Pa unknown: x 4 x 1.25^3"),
        pytest.param(None, 14000, 12, "250000.00", id="no record: x 1 x 8"),
        pytest.param(1500, 14000, 3, "61035.16", id="three missing: x 1 x 1.25^3"),
        pytest.param(2000, 2000, 0, "31250.00", id="only generation failed"),
    ],
)
def test_first_failure(pd_kw: int | None, pa_kw: int | None, failed: int, expected: str) -> None:
    pd, pa = (None if kw is None else Decimal(kw) for kw in (pd_kw, pa_kw))
    figures = FailureFigures(pd, Decimal(2000), pa, failed, 12)
    amount_eur = first_failure_share(figures, PRESETS[PresetName.TEXT_OF_2016]) * 1_000_000
    assert str(to_cents(amount_eur)) == expected
