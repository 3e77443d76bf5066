"""A statement's lines, the exact cases that they are priced from, and how lines add up."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from typing import Any, ClassVar, NamedTuple, Self

import msgspec

from gateway.core.periods import iso
from gateway.settlement.rules.money import ZERO_EUR, at_least


class Price(NamedTuple):
    amount_eur: Decimal  # negative when the provider pays
    formula: str  # in the names of `inputs`
    inputs: Mapping[str, Any]  # as JSON holds them, so not always exact


class Case(msgspec.Struct, frozen=True, array_like=True):
    """The exact figures behind one line, and the pure rule that prices them.

    It is stored as a list: its class's tag, and then its fields in order. So a released class
    never changes. To change a rule, add a class with the same tag and the next `version`.
    """

    version: ClassVar[int] = 1

    def price(self) -> Price:
        raise NotImplementedError

    def inputs(self, **shown: object) -> dict[str, Any]:
        """Write each field that has a value as a line's input, unless it is already `shown`.

        Sums of euros become text. Other figures become JSON's numbers, rounded by `at_least`.
        """
        inputs: dict[str, Any] = {}
        for name in self.__struct_fields__:
            value = shown[name] if name in shown else getattr(self, name)
            if isinstance(value, Decimal) and name.endswith("_eur"):
                inputs[name] = str(value)
            elif isinstance(value, Decimal | Fraction):
                inputs[name] = at_least(value)
            elif value is not None:
                inputs[name] = iso(value) if isinstance(value, datetime) else value
        return inputs


class LineKey(NamedTuple):
    """What a resettlement compares amounts by."""

    provider: str
    unit: str
    concept: str
    service: str


@dataclass(frozen=True, slots=True)
class Line:
    provider: str
    unit: str
    concept: str
    service: str
    amount_eur: Decimal  # negative when the provider pays
    formula: str = ""
    inputs: Mapping[str, Any] = field(default_factory=dict)
    orders: Sequence[int] = ()
    rule_version: int | None = None  # None, like `case`, in what release 0.1.0 stored
    case: Sequence[Any] | None = None  # as it is stored

    @classmethod
    def priced(cls, key: LineKey, case: Case, orders: Sequence[int] = (), **labels: str) -> Self:
        """Price a case. `labels` are inputs that only say what the line is about."""
        amount_eur, formula, inputs = case.price()
        stored = msgspec.to_builtins(case, enc_hook=str)
        return cls(*key, amount_eur, formula, {**labels, **inputs}, orders, case.version, stored)

    @property
    def key(self) -> LineKey:
        return LineKey(self.provider, self.unit, self.concept, self.service)


class Difference(Case, frozen=True, tag="difference"):
    """What is due less what was billed, as a resettlement bills it."""

    billed_eur: Decimal
    due: Sequence[tuple[int | None, Sequence[Any] | None]]  # each line's rule version and case

    def line(self, key: LineKey, due: Sequence[Line], orders: Sequence[int]) -> Line:
        """Price the difference, given the lines that the cases in `self.due` come to."""
        due_eur = total_eur(due)
        shown = [
            {
                "amount_eur": str(line.amount_eur),
                "formula": line.formula,
                "inputs": line.inputs,
                "orders": list(line.orders),
            }
            for line in due
        ]
        inputs = {"due_eur": str(due_eur), "billed_eur": str(self.billed_eur), "due": shown}
        price = Price(due_eur - self.billed_eur, "due_eur - billed_eur", inputs)
        return Line(*key, *price, orders, self.version, msgspec.to_builtins(self))


def price_again(line: Line, kinds: Sequence[type[Case]]) -> Line:
    """Work a line out afresh from its stored case, which is one of its service's `kinds`."""
    assert line.case is not None
    known = {(kind.__struct_config__.tag, kind.version): kind for kind in kinds}
    known["difference", Difference.version] = Difference
    kind = known[line.case[0], line.rule_version or 0]
    case = msgspec.convert(line.case, kind, dec_hook=lambda fraction, text: fraction(text))
    if isinstance(case, Difference):
        fresh = case.line(line.key, [price_again(x, kinds) for x in _due(line)], line.orders)
    else:
        fresh = Line.priced(line.key, case, line.orders)
    return replace(fresh, inputs={**line.inputs, **fresh.inputs})  # with its labels


def total_eur(lines: Iterable[Line]) -> Decimal:
    return sum((line.amount_eur for line in lines), ZERO_EUR)


def totals_by_provider(lines: Iterable[Line]) -> dict[str, Decimal]:
    totals: dict[str, Decimal] = defaultdict(lambda: ZERO_EUR)
    for line in lines:
        totals[line.provider] += line.amount_eur
    return dict(sorted(totals.items()))


def differences(billed: Iterable[Line], fresh: Iterable[Line]) -> list[Line]:
    """Return the lines that bring what was billed to what is due. Only amounts are compared."""
    before, after = _grouped(billed), _grouped(fresh)
    lines = []
    for key in sorted(before.keys() | after.keys()):
        was, now = before[key], after[key]
        if total_eur(now) != total_eur(was):
            case = Difference(total_eur(was), [(line.rule_version, line.case) for line in now])
            orders = sorted({order for line in (*was, *now) for order in line.orders})
            lines.append(case.line(key, now, orders))
    return lines


def net(closed: Iterable[Line], resettled: Iterable[Line]) -> list[Line]:
    """Return the lines that stand once each `differences` line, oldest first, has been billed."""
    groups = _grouped(closed) | {line.key: _due(line) for line in resettled}
    return [line for key in sorted(groups) for line in groups[key]]


def _due(difference: Line) -> list[Line]:
    """Return the lines that a `differences` line found to be due."""
    shown = difference.inputs["due"]
    cases = difference.case[-1] if difference.case else [(None, None)] * len(shown)
    return [
        Line(*difference.key, Decimal(x["amount_eur"]), x["formula"], x["inputs"], x["orders"], *c)
        for x, c in zip(shown, cases, strict=True)
    ]


def _grouped(lines: Iterable[Line]) -> dict[LineKey, list[Line]]:
    groups = defaultdict(list)
    for line in lines:
        groups[line.key].append(line)
    return groups
