"""Prior guarantees, payment guarantees and the payment of invoices."""

from datetime import date, datetime
from decimal import Decimal
from typing import Annotated

from pydantic import AfterValidator, Field

from gateway.api.schemas.fields import Code, Day, In, Line, Money, Out, PositiveKw, ReasonIn
from gateway.api.schemas.settlement.statements import LineOut
from gateway.capacity.participation.rules.prior_guarantees import PriorGround, PriorStatus
from gateway.core.messages import Message
from gateway.core.periods import EARLIEST, LATEST
from gateway.service_names import Service
from gateway.settlement.rules.guarantees import GuaranteeForm, MovementKind
from gateway.settlement.rules.money import ZERO_EUR
from gateway.settlement.rules.payment_guarantees import CoverStatus, PaymentStatus


def _cents(amount: Decimal) -> Decimal:
    if not amount or amount != amount.quantize(ZERO_EUR):
        raise ValueError(Message("settlement.not_whole_cents"))
    return amount.quantize(ZERO_EUR)


Euros = Annotated[Money, AfterValidator(_cents)]


class PriorGuaranteeIn(In):
    unit: Code
    year: int = Field(ge=EARLIEST.year, lt=LATEST.year)
    auction_on: Day
    eur_per_mw: Euros = Field(description="As the auction's rules set it.")
    firm_kw: PositiveKw | None = Field(None, description="By default, all with no guarantee yet.")


class ReceiverIn(In):
    provider: Code
    unit: Code | None = Field(None, description="For a cession. A transfer keeps the unit.")
    firm_kw: PositiveKw | None = Field(None, description="By default, all with no receiver yet.")


class ReceiptIn(In):
    amount_eur: Euros
    reference: Line
    deposited_on: Day | None = Field(None, description="By default, today.")


class PriorExecutionIn(ReasonIn):
    permits_lapsed: bool = Field(False, description="A new installation's access permits.")


class DepositIn(ReceiptIn):
    form: GuaranteeForm
    issuer: Line | None = None
    issuer_is_eligible: bool = Field(
        False, description="Outside the provider's group, and rated no lower than Spain."
    )
    valid_until: Day | None = None


class BusinessGroupIn(In):
    group: Code | None = None


class PaymentIn(In):
    amount_eur: Euros | None = Field(None, description="Without VAT. By default, all outstanding.")
    paid_on: Day | None = Field(None, description="By default, today.")
    reference: Line | None = None


class PriorOutcomeOut(Out):
    kind: MovementKind | None = Field(description="The movement that is due; null while kept.")
    amount_eur: Decimal
    ground: PriorGround
    detail: Message


class PriorGuaranteeOut(Out):
    id: int
    unit: str
    provider: str
    year: int
    service_start: datetime
    firm_kw: float
    eur_per_mw: Decimal
    amount_eur: Decimal
    held_eur: Decimal
    auction_on: date
    due_on: date | None
    replaces: int | None = Field(description="The giver's guarantee, in a transfer or a cession.")
    status: PriorStatus
    outcome: PriorOutcomeOut | None


class GuaranteeEntryOut(Out):
    id: int
    amount_eur: Decimal
    form: GuaranteeForm | None
    reference: str | None
    issuer: str | None
    deposited_on: date | None
    valid_until: date | None


class GuaranteeMovementOut(GuaranteeEntryOut):
    kind: MovementKind
    provider: str
    prior_id: int | None = Field(description="Null for a payment guarantee.")
    unit: str | None
    deposit_id: int | None
    invoice: str | None
    due_on: date | None = Field(description="Of the refund, the value date or the replacement.")
    reason: str | None
    reverses: int | None
    reversed_by: int | None
    recorded_at: datetime
    recorded_by: str


class DepositOut(GuaranteeEntryOut):
    balance_eur: Decimal
    releasable_eur: Decimal
    replace_by: date | None
    counts: bool = Field(description="False once it has expired, or was not replaced in time.")


class PaymentBlockOut(Out):
    """Whose guarantees fall short. To a provider, another of its group shows as nulls."""

    provider: str | None
    overdue_eur: Decimal | None
    due_on: date | None


class PaymentGuaranteeOut(Out):
    provider: str
    group: str | None
    status: CoverStatus
    net_position_eur: Decimal = Field(
        description="What is unpaid over all its invoices, without VAT. Negative when it owes."
    )
    required_eur: Decimal
    held_eur: Decimal
    missing_eur: Decimal
    overdue_eur: Decimal = Field(description="The part of missing_eur that is past its deadline.")
    due_on: date | None
    least_validity: date = Field(description="For a bank guarantee given today.")
    blocked_by: list[PaymentBlockOut]
    deposits: list[DepositOut]


class GuaranteeCallOut(Out):
    service: Service
    period: str
    amount_eur: Decimal
    due_on: date
    called_at: datetime
    revised: bool = Field(description="Made since that close, for a change of amount or holder.")
    lines: list[LineOut]


class PaymentGuaranteeWithCalls(PaymentGuaranteeOut):
    calls: list[GuaranteeCallOut]


class PaymentOut(Out):
    number: str
    provider: str
    period: str
    total_eur: Decimal = Field(description="Negative when the provider pays.")
    total_with_vat_eur: Decimal | None = Field(description="The other amounts are without VAT.")
    executed_eur: Decimal
    set_off_eur: Decimal = Field(description="Against the provider's invoices of the other sign.")
    outstanding_eur: Decimal
    payment_on: date
    status: PaymentStatus
    overdue: bool
    blocked_by: list[PaymentBlockOut]
    paid_on: date | None
    reference: str | None
    recorded_by: str | None
