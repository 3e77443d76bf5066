"""A made-up fleet of any size. The same recipe always gives the same one."""

import itertools
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal
from enum import StrEnum
from random import Random
from typing import TypeVar

from gateway.core.errors import InvalidError
from gateway.registry.rules.records import UnitKind, is_code
from gateway.registry.rules.tariffs import Tariff
from simulators import loads
from simulators.fleet import Behaviour, Link, Provider, Site, Unit, made_up_cups

Kind = TypeVar("Kind", bound=StrEnum)

_PLANT_SHAPES = (loads.WORKS, loads.PUMPS, loads.DATA_CENTRE)
_CHAIN_SHAPES = (loads.COLD_STORE, loads.HOTEL, loads.SUPERMARKET)
_PLANT_TARIFFS = (Tariff.TD_6_1, Tariff.TD_6_2, Tariff.TD_6_3, Tariff.TD_6_4)
_CHAIN_TARIFFS = (Tariff.TD_3_0, Tariff.TD_6_1)
_MIN_FIRM_KW = 1000
_FIRM_SHARE = 0.4  # of the peak, which is under every shape's lowest hour
_CHAIN_SITES = 5  # or more, where there are enough
_PREFIX_LENGTH = 40
# Relevo stamps what it polls, and a register holds no past.
_ONLY_OVER_MQTT = (Behaviour.DROPS_OUT, Behaviour.SKEWED_CLOCK)


@dataclass(frozen=True, slots=True)
class Recipe:
    prefix: str
    seed: int
    sites: int
    units: int
    behaviours: Mapping[Behaviour, int]  # weights, over units
    links: Mapping[Link, int]
    period_seconds: int = 10

    def __post_init__(self) -> None:
        if not is_code(self.prefix) or len(self.prefix) > _PREFIX_LENGTH:
            raise InvalidError("bad_option.prefix", prefix_length=_PREFIX_LENGTH)
        if self.units > self.sites:
            raise InvalidError("bad_option.too_many_units", sites=self.sites)
        if 60 % self.period_seconds:
            raise InvalidError("bad_option.period_seconds")


def parse_mix(text: str, kind: type[Kind], option: str) -> dict[Kind, int]:
    """Read `name=weight,...`. A name alone weighs 1."""
    mix: dict[Kind, int] = {}
    for part in text.split(","):
        name, has_weight, weight = (word.strip() for word in part.partition("="))
        if name not in list(kind):
            raise InvalidError(
                "bad_option.mix_unknown_name", option=option, name=name, names=list(kind)
            )
        if kind(name) in mix:
            raise InvalidError("bad_option.mix_repeated_name", option=option, name=name)
        if has_weight and not (weight.isdecimal() and len(weight) <= 9):
            raise InvalidError("bad_option.mix_bad_weight", option=option, name=name)
        mix[kind(name)] = int(weight or 1)
    if not any(mix.values()):
        raise InvalidError("bad_option.mix_no_weight", option=option)
    return mix


def generate(recipe: Recipe) -> list[Unit]:
    """Make the fleet of a recipe.

    A unit's sites share a link and a behaviour. Behaviours change nothing that is registered.
    """
    chance = Random(f"fleet {recipe.seed}")
    sizes = _sizes(recipe.sites, recipe.units)
    links = _deal(recipe.links, recipe.units, chance)
    behaviours = _behaviours(recipe, links)
    # The name tells a later run whether what it finds under the prefix is the same fleet.
    mark = zlib.crc32(repr((recipe.seed, sizes, [link.value for link in links])).encode())
    providers = [
        Provider(f"{recipe.prefix}-P{n}", f"Simulated provider {n} of fleet {mark:08x}")
        for n in (1, 2, 3)
    ]
    first_cups = (zlib.crc32(recipe.prefix.encode()) % 999_999 + 1) * 10**6
    numbers = itertools.count(first_cups)

    def unit(n: int, size: int, link: Link, behaviour: Behaviour) -> Unit:
        code, is_plant = f"{recipe.prefix}-U{n:03}", size == 1
        shape = chance.choice(_PLANT_SHAPES if is_plant else _CHAIN_SHAPES)
        tariff = chance.choice(_PLANT_TARIFFS if is_plant else _CHAIN_TARIFFS)
        # A small aggregation needs large sites to carry the least firm power.
        least_kw, most_kw = (3500, 9000) if is_plant else (min(950, 50 + 3500 // size), 1000)
        sites = tuple(
            Site(
                f"{code}-{place}",
                made_up_cups(next(numbers)),
                tariff,
                contracted_kw := chance.randint(least_kw // 10, most_kw // 10) * 10,
                contracted_kw * chance.uniform(0.8, 0.9),
                shape,
                behaviour,
                link,
                chance.getrandbits(32),
                timedelta(seconds=recipe.period_seconds),
            )
            for place in range(1, size + 1)
        )
        firm_kw = int(sum(site.peak_kw for site in sites) * _FIRM_SHARE) // 100 * 100
        return Unit(
            code,
            providers[(n - 1) % len(providers)],
            UnitKind.DEMAND if is_plant else UnitKind.AGGREGATION,
            max(_MIN_FIRM_KW, firm_kw),
            Decimal(chance.randint(150, 250) * 100),
            sites,
        )

    return list(map(unit, itertools.count(1), sizes, links, behaviours))


def _sizes(sites: int, units: int) -> list[int]:
    """Return each unit's number of sites: up to half are like aggregations, and the rest plants."""
    spare = sites - units
    chains = max(1, min(units // 2, spare // (_CHAIN_SITES - 1)))
    return [1] * (units - chains) + [1 + (spare + n) // chains for n in range(chains)]


def _behaviours(recipe: Recipe, links: list[Link]) -> list[Behaviour]:
    chance = Random(f"behaviours {recipe.seed}")
    polled = sum(link.is_polled for link in links)
    possible = {b: w for b, w in recipe.behaviours.items() if w and b not in _ONLY_OVER_MQTT}
    dealt = {
        False: _deal(recipe.behaviours, len(links) - polled, chance),
        True: _deal(possible or {Behaviour.COMPLIES: 1}, polled, chance),
    }
    return [dealt[link.is_polled].pop() for link in links]


def _deal(weights: Mapping[Kind, int], count: int, chance: Random) -> list[Kind]:
    """Share out by largest remainder, and shuffle."""
    total = sum(weights.values())
    dealt = [kind for kind in sorted(weights) for _ in range(count * weights[kind] // total)]
    by_remainder = sorted(weights, key=lambda kind: (-(count * weights[kind] % total), kind))
    dealt += by_remainder[: count - len(dealt)]
    chance.shuffle(dealt)
    return dealt
