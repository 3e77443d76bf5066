"""The market's commands, from start to exit. Targets: 100,000 bids in 5 s, a year's financing in 2.

python -m simulators.bench.standalone.market [--bids 10000 100000] [--runs 3]
"""

import argparse
import random
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from gateway.core.periods import HOUR, madrid, madrid_year
from gateway.registry.rules.tariffs import Tariff

_BIDS_HEADER = (
    "id,provider,unit,kind,existing,firm_mw,price_eur_per_mw_year,submitted_at,"
    "delivery_years,co2_g_per_kwh,co2_t_per_year,in_quota"
)
_draw = random.Random(1)


def _bid(n: int) -> str:
    what, rest = _draw.choice(
        [
            ("thermal,yes", f"1,{_draw.randint(300, 600)},{_draw.randint(1, 999)},no"),
            ("demand,yes", "3,,,no"),
            ("storage,no", "12,,,yes"),
        ]
    )
    at = f"2027-03-01 {n // 3600 % 24:02}:{n // 60 % 60:02}:{n % 60:02}"
    figures = f"{_draw.uniform(0.9, 9):.3f},{_draw.randint(1000, 60000)},{at}"
    return f"B{n},P{n % 500},U{n},{what},{figures},{rest}"


def _auction(folder: Path, count: int) -> list[str]:
    """Write an auction with every rule in play, and a curve of 100 points that most bids try."""
    points = (f"{n * count // 25},{90_000 - 400 * n}" for n in range(1, 101))
    bids = _write(folder / "bids.csv", _BIDS_HEADER, *map(_bid, range(count)))
    curve = _write(folder / "curve.csv", "firm_mw,price_eur_per_mw_year", *points)
    call = (
        f"--reserve-price 55000 --quota-mw {count} --emissions-cap-t {count * 100} --cost-eur 1e6"
    )
    limits = "--max-blocks 5 --min-offered-percent 120 --max-group-percent 25"
    return ["auction", "--bids", bids, "--curve", curve, *call.split(), *limits.split()]


def _financing(folder: Path) -> list[str]:
    """Write a year of the six general tariffs, and of one consumer's quarter-hours."""
    tariffs = [tariff for tariff in Tariff if tariff.endswith("TD")]
    quarters = madrid_year(2027).quarters()
    hours = (
        f"{madrid(at)},{_draw.uniform(1.01, 2):.6f},"
        + ",".join(f"{_draw.uniform(500, 9000):.3f}" for _ in tariffs)
        for at in quarters[::4]
    )
    header = "start,coverage_index," + ",".join(f"{tariff}_mwh" for tariff in tariffs)
    load = (f"{madrid(at)},{madrid(at + HOUR / 4)},{_draw.uniform(0, 500):.3f}" for at in quarters)
    return [
        *("financing", "--cost-eur", "800000000", "--tariff", "6.1TD"),
        *("--hours", _write(folder / "hours.csv", header, *hours)),
        *("--meter", _write(folder / "meter.csv", "start,end,kwh", *load)),
    ]


def _write(path: Path, *lines: str) -> str:
    path.write_text("\n".join(lines))
    return str(path)


def _seconds(arguments: list[str], runs: int) -> float:
    taken = []
    for _ in range(runs):
        started = time.perf_counter()
        command = [sys.executable, "-m", "gateway.cli", "market", *arguments, "--json"]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        taken.append(time.perf_counter() - started)
    return statistics.median(taken)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bids", type=int, nargs="+", default=[10_000, 100_000])
    parser.add_argument("--runs", type=int, default=3)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for count in given.bids:
            print(f"{count:,} bids: {_seconds(_auction(Path(folder), count), given.runs):.2f} s")
        print(f"A year's financing: {_seconds(_financing(Path(folder)), given.runs):.2f} s")


if __name__ == "__main__":
    main()
