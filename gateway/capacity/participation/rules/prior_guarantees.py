"""The guarantees given before each year of service. Capacity procedure, 9, 15 and 16."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal
from enum import StrEnum
from fractions import Fraction

from gateway.core.errors import ConflictError, InvalidError
from gateway.core.messages import Message
from gateway.core.periods import add_months, madrid_year
from gateway.registry.rules.unit_history import UnitHistory
from gateway.settlement.rules import guarantees
from gateway.settlement.rules.guarantees import Movement, MovementKind
from gateway.settlement.rules.money import ZERO_EUR, to_cents

DEPOSIT_MONTHS = 2
_NO_KW = Decimal(0)


class PriorStatus(StrEnum):
    REQUIRED = "required"
    OVERDUE = "overdue"
    DEPOSITED = "deposited"
    RELEASED = "released"
    EXECUTED = "executed"
    FORFEITED = "forfeited"
    CANCELLED = "cancelled"


class PriorGround(StrEnum):
    """Why a guarantee is due a movement, or is kept."""

    HANDED_OVER = "handed_over"
    LEFT_SERVICE = "left_service"
    NEVER_ACQUIRED = "never_acquired"
    NOT_QUALIFIED = "not_qualified"
    SERVICE_STARTED = "service_started"
    AWAITS_RECEIVER = "awaits_receiver"
    AWAITS_SERVICE = "awaits_service"

    @property
    def message(self) -> Message:
        return Message(f"prior_ground.{self}")


_ENDINGS = {
    MovementKind.RELEASE: PriorStatus.RELEASED,
    MovementKind.EXECUTION: PriorStatus.EXECUTED,
    MovementKind.FORFEITURE: PriorStatus.FORFEITED,
    MovementKind.CANCELLATION: PriorStatus.CANCELLED,
}


@dataclass(frozen=True, slots=True)
class PriorGuarantee:
    unit: str
    provider: str
    year: int
    service_start: datetime
    firm_kw: Decimal
    eur_per_mw: Decimal  # from the auction's rules
    auction_on: date
    replaces: int | None = None  # the giver's, in a transfer or a cession
    id: int = 0  # until it is stored
    movements: Sequence[Movement] = ()

    def share_eur(self, firm_kw: Decimal) -> Decimal:
        return to_cents(Fraction(firm_kw) / 1000 * Fraction(self.eur_per_mw))

    @property
    def amount_eur(self) -> Decimal:
        return self.share_eur(self.firm_kw)

    @property
    def held_eur(self) -> Decimal:
        return guarantees.balance_eur(self.movements)

    @property
    def due_on(self) -> date | None:
        """The last day under two months from the auction. A receiver's has no such day."""
        if self.replaces:
            return None
        return add_months(self.auction_on, DEPOSIT_MONTHS) - timedelta(days=1)

    def has(self, kind: MovementKind) -> bool:
        return any(movement.kind is kind for movement in self.movements)

    def status(self, today: date) -> PriorStatus:
        if not self.movements:
            is_late = self.due_on is not None and today > self.due_on
            return PriorStatus.OVERDUE if is_late else PriorStatus.REQUIRED
        return PriorStatus.DEPOSITED if self.held_eur else _ENDINGS[self.movements[-1].kind]


@dataclass(frozen=True, slots=True)
class Circumstances:
    was_qualified: bool = True  # as the year of service started
    has_left: bool = False  # by disqualification or withdrawal
    was_acquired: bool = True  # false for a receiver's, while the giver keeps the power
    gone_kw: Decimal = Decimal(0)  # of its power, what its provider will not serve
    covered_kw: Decimal = Decimal(0)  # of its power, what receivers have deposited for


@dataclass(frozen=True, slots=True)
class NextMovement:
    kind: MovementKind | None  # None while it is kept
    amount_eur: Decimal
    ground: PriorGround

    @property
    def detail(self) -> Message:
        return self.ground.message


def next_movement(
    guarantee: PriorGuarantee, facts: Circumstances, now: datetime
) -> NextMovement | None:
    """Return what is to be done next with the money held, or None if there is none."""
    if not (held_eur := guarantee.held_eur):
        return None
    handed_eur = guarantee.share_eur(min(facts.gone_kw, facts.covered_kw))
    unreleased_eur = handed_eur - guarantees.moved_eur(guarantee.movements, MovementKind.RELEASE)
    has_started = now >= guarantee.service_start
    if unreleased_eur > 0:
        return NextMovement(
            MovementKind.RELEASE, min(unreleased_eur, held_eur), PriorGround.HANDED_OVER
        )
    if has_started and not facts.was_acquired:
        return NextMovement(MovementKind.RELEASE, held_eur, PriorGround.NEVER_ACQUIRED)
    if facts.has_left:
        return NextMovement(MovementKind.EXECUTION, held_eur, PriorGround.LEFT_SERVICE)
    is_uncovered = facts.was_acquired and facts.gone_kw > facts.covered_kw
    if not has_started:
        ground = PriorGround.AWAITS_RECEIVER if is_uncovered else PriorGround.AWAITS_SERVICE
        return NextMovement(None, ZERO_EUR, ground)
    if not facts.was_qualified:
        return NextMovement(MovementKind.FORFEITURE, held_eur, PriorGround.NOT_QUALIFIED)
    if is_uncovered and now < madrid_year(guarantee.year).end:
        return NextMovement(None, ZERO_EUR, PriorGround.AWAITS_RECEIVER)
    return NextMovement(MovementKind.RELEASE, held_eur, PriorGround.SERVICE_STARTED)


def require_due(
    guarantee: PriorGuarantee, due: NextMovement | None, kind: MovementKind
) -> NextMovement:
    if due is None:
        raise nothing_held(guarantee)
    if due.kind is not kind:
        not_due = Message("prior_guarantee.not_due", guarantee=guarantee.id, kind=_word(kind))
        instead = Message("prior_guarantee.due", kind=_word(due.kind)) if due.kind else None
        message = Message.join([not_due, due.detail, instead])
        raise ConflictError("movement_not_due", message, facts={"ground": due.ground})
    return due


def nothing_held(guarantee: PriorGuarantee) -> ConflictError:
    if not guarantee.movements:
        return ConflictError("nothing_held.no_deposit", guarantee=guarantee.id)
    last = _word(guarantee.movements[-1].kind)
    return ConflictError("nothing_held.ended", guarantee=guarantee.id, kind=last)


def require_untouched(guarantee: PriorGuarantee) -> None:
    if guarantee.movements:
        raise ConflictError(
            "already_recorded.prior_guarantee",
            kind=_word(guarantee.movements[0].kind),
            guarantee=guarantee.id,
        )


def check_deposit(guarantee: PriorGuarantee, amount_eur: Decimal, day: date, today: date) -> None:
    require_untouched(guarantee)
    guarantees.require_past("deposited_on", day, today)
    if amount_eur != guarantee.amount_eur:
        raise InvalidError(
            "wrong_amount.prior_deposit",
            amount_eur=amount_eur,
            guarantee_amount_eur=guarantee.amount_eur,
        )
    if guarantee.due_on and day > guarantee.due_on:
        raise ConflictError(
            "deposit_too_late",
            due_on=guarantee.due_on,
            deposit_months=DEPOSIT_MONTHS,
            facts={"deadline": str(guarantee.due_on)},
        )


def _word(kind: MovementKind) -> Message:
    return Message(f"settlement.movement.{kind}")


class Holdings:
    def __init__(self, priors: Sequence[PriorGuarantee], units: Mapping[str, UnitHistory]) -> None:
        self._units = units
        self._by_id = {each.id: each for each in priors}
        self._alike: dict[tuple[str, str, int], list[PriorGuarantee]] = defaultdict(list)
        self._receivers: dict[int | None, list[PriorGuarantee]] = defaultdict(list)
        for each in priors:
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
