"""Whether the power that a prior guarantee covers has changed hands, by the units' versions."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from decimal import Decimal

from gateway.capacity.participation.rules.prior_guarantees import Circumstances, PriorGuarantee
from gateway.registry.rules.unit_history import UnitHistory
from gateway.settlement.rules.guarantees import MovementKind

_NO_KW = Decimal(0)


class Holdings:
    def __init__(
        self, guarantees: Sequence[PriorGuarantee], units: Mapping[str, UnitHistory]
    ) -> None:
        self._units = units
        self._by_id = {each.id: each for each in guarantees}
        self._alike: dict[tuple[str, str, int], list[PriorGuarantee]] = defaultdict(list)
        self._receivers: dict[int | None, list[PriorGuarantee]] = defaultdict(list)
        for each in guarantees:
            if each.has(MovementKind.DEPOSIT):
                self._alike[each.unit, each.provider, each.year].append(each)
                self._receivers[each.replaces].append(each)

    def circumstances(self, guarantee: PriorGuarantee) -> Circumstances:
        covering = filter(self._was_acquired, self._receivers[guarantee.id])
        return Circumstances(
            was_acquired=self._was_acquired(guarantee),
            gone_kw=self._gone_kw(guarantee),
            covered_kw=sum((each.firm_kw for each in covering), _NO_KW),
        )

    def _was_acquired(self, guarantee: PriorGuarantee) -> bool:
        """Say whether the giver has let power go, and the receiver holds it or passed it on."""
        if guarantee.replaces is None:
            return True
        has_it = self._held_kw(guarantee) >= guarantee.firm_kw or self._receivers[guarantee.id]
        return bool(has_it and self._gone_kw(self._by_id[guarantee.replaces]))

    def _gone_kw(self, guarantee: PriorGuarantee) -> Decimal:
        alike = self._alike[guarantee.unit, guarantee.provider, guarantee.year]
        begun = [each for each in alike if each.service_start <= guarantee.service_start]
        excess_kw = sum(each.firm_kw for each in begun) - self._held_kw(guarantee)
        return min(guarantee.firm_kw, max(_NO_KW, excess_kw))

    def _held_kw(self, guarantee: PriorGuarantee) -> Decimal:
        """Return the firm power that its provider holds in its unit as the service starts."""
        history = self._units.get(guarantee.unit)
        unit = history.at(guarantee.service_start) if history else None
        is_own = unit is not None and unit.provider == guarantee.provider
        return unit.firm_kw(guarantee.service_start) if unit and is_own else _NO_KW
