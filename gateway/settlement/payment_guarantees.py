"""Providers' payment guarantees: their accounts, deposits, releases and business groups."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import date

from gateway.core.access import Caller, Role
from gateway.core.context import Gateway, Transaction
from gateway.core.database.connections import Lock, Page, Row
from gateway.core.errors import ConflictError
from gateway.core.working_days import madrid_day
from gateway.registry import scope
from gateway.settlement import calendar, guarantee_ledger
from gateway.settlement.rules import payment_guarantees as rules
from gateway.settlement.rules.guarantees import GuaranteeForm, Movement, MovementKind, require_past
from gateway.settlement.rules.payment_guarantees import Account, CoverStatus, Deposit, Position
from gateway.settlement.store import guarantees, payments, statements


@dataclass(frozen=True, slots=True)
class AccountFilter:
    provider: str | None = None
    group: str | None = None
    status: CoverStatus | None = None
    blocked: bool | None = None


@dataclass(frozen=True, slots=True)
class Accounts:
    """Every provider's account of payment guarantees, as it stands today."""

    today: date
    by_provider: Mapping[str, Account]
    positions: Mapping[str, Position]
    blocked: Mapping[str, Sequence[Account]]  # and by whose shortfall

    def blocks(self, caller: Caller, provider: str) -> list[Row]:
        """Return the shortfalls that block a provider's pay. It is not told another's figures."""
        return [
            {
                "provider": short.provider,
                "overdue_eur": short.overdue_eur(self.today),
                "due_on": short.due_on(self.today),
            }
            if caller.provider in (None, short.provider)
            else dict.fromkeys(("provider", "overdue_eur", "due_on"))
            for short in self.blocked.get(provider, ())
        ]

    def deposit(self, deposit_id: int) -> tuple[Account, Deposit]:
        """Return a deposit that still holds money, with its account."""
        for account in self.by_provider.values():
            for each in account.deposits:
                if each.made.id != deposit_id:
                    continue
                if not each.balance_eur:
                    raise ConflictError("nothing_held.deposit", deposit_id=deposit_id)
                return account, each
        raise scope.not_found("deposit", deposit_id)

    def deposit_view(self, account: Account, held: Deposit) -> Row:
        debt_eur = self.positions[account.provider].debt_eur()
        return asdict(held.made) | {
            "balance_eur": held.balance_eur,
            "replace_by": held.replace_by,
            "counts": held.counts(self.today),
            "releasable_eur": account.releasable_eur(held, debt_eur, self.today),
        }

    def view(self, caller: Caller, account: Account) -> Row:
        return {
            "provider": account.provider,
            "group": account.group,
            "status": account.status(self.today),
            "net_position_eur": self.positions[account.provider].net_eur,
            "required_eur": account.required_eur(),
            "held_eur": account.held_eur(self.today),
            "missing_eur": account.missing_eur(self.today),
            "overdue_eur": account.overdue_eur(self.today),
            "due_on": account.due_on(self.today),
            "least_validity": account.least_validity(self.today),
            "blocked_by": self.blocks(caller, account.provider),
            "deposits": [self.deposit_view(account, each) for each in account.deposits],
        }


async def load(tx: Transaction) -> Accounts:
    required = await guarantees.requirements(tx.conn)
    moved = await guarantees.payment_movements(tx.conn)
    positions = await payments.positions(tx.conn)
    years = [each.year for each in await statements.closed_periods(tx.conn) if not each.month]
    accounts = {}
    for provider, group in (await guarantees.groups(tx.conn)).items():
        unpaid = {year: positions[provider].debt_eur(str(year)) for year in years}
        deposits = rules.deposits(moved[provider])
        accounts[provider] = Account(provider, group, required[provider], deposits, unpaid)
    today = madrid_day(tx.now)
    return Accounts(today, accounts, positions, rules.blocked_by(list(accounts.values()), today))


async def search(gateway: Gateway, caller: Caller, page: Page, where: AccountFilter) -> list[Row]:
    scope.require_reader(caller)
    provider = scope.own_provider(caller, where.provider)
    async with gateway.read() as tx:
        accounts = await load(tx)
    found = [
        account
        for code, account in accounts.by_provider.items()
        if code > (page.after or "")
        and provider in (None, code)
        and where.group in (None, account.group)
        and where.blocked in (None, code in accounts.blocked)
        and (where.status is None or where.status is account.status(accounts.today))
    ]
    return [accounts.view(caller, account) for account in found[: page.fetch]]


async def get(gateway: Gateway, caller: Caller, provider: str) -> Row:
    scope.require_reader(caller)
    async with gateway.read() as tx:
        await scope.require_provider(tx, caller, provider)
        return await _shown(tx, caller, provider)


async def put_group(gateway: Gateway, caller: Caller, provider: str, group: str | None) -> Row:
    caller.require(Role.ANALYST)
    async with gateway.write(Lock.SETTLEMENT) as tx:
        await scope.require_provider(tx, caller, provider)
        await guarantees.put_group(tx.conn, provider, group)
        await tx.audit(caller, "provider.group", f"provider:{provider}", group=group)
        return await _shown(tx, caller, provider)


async def deposit(
    gateway: Gateway, caller: Caller, new: Movement, *, issuer_is_eligible: bool
) -> Row:
    """Record a deposit, even after its deadline, since that is what frees blocked payments."""
    caller.require(Role.ANALYST)
    async with gateway.write(Lock.SETTLEMENT) as tx:
        await scope.require_provider(tx, caller, new.provider)
        accounts = await load(tx)
        account, today = accounts.by_provider[new.provider], accounts.today
        day = new.deposited_on or today
        require_past("deposited_on", day, today)
        rules.check_deposit(new, issuer_is_eligible, account.least_validity(today))
        if twin := [each.made for each in account.deposits if each.made.reference == new.reference]:
            raise ConflictError("already_recorded.deposit_reference", twin=twin[0].id)
        await guarantee_ledger.record(tx, caller, replace(new, deposited_on=day))
        return await _shown(tx, caller, new.provider)


async def release(gateway: Gateway, caller: Caller, deposit_id: int, reason: str | None) -> Row:
    """Give back all that can be spared of a deposit, so that a repeat gives back nothing."""
    caller.require(Role.ANALYST)
    async with gateway.write(Lock.SETTLEMENT) as tx:
        accounts = await load(tx)
        account, held = accounts.deposit(deposit_id)
        if not (amount_eur := accounts.deposit_view(account, held)["releasable_eur"]):
            raise ConflictError(
                "guarantee_needed",
                deposit_id=deposit_id,
                provider=account.provider,
                required_eur=account.required_eur(),
            )
        movement = Movement(
            MovementKind.RELEASE, account.provider, amount_eur, deposit_id=deposit_id, reason=reason
        )
        if held.made.form is GuaranteeForm.CASH:
            refund_on = await calendar.days_on(tx, rules.REFUND_WORKING_DAYS)
            movement = replace(movement, due_on=refund_on)
        await guarantee_ledger.record(tx, caller, movement)
        return await _shown(tx, caller, account.provider)


async def demand_replacement(gateway: Gateway, caller: Caller, deposit_id: int, reason: str) -> Row:
    """Ask for another bank guarantee, as the issuer no longer qualifies. It counts until then."""
    caller.require(Role.ANALYST)
    async with gateway.write(Lock.SETTLEMENT) as tx:
        account, held = (await load(tx)).deposit(deposit_id)
        if held.made.form is GuaranteeForm.CASH:
            raise ConflictError("not_bank_guarantee")
        if held.replace_by:
            raise ConflictError("already_recorded.replacement_due", replace_by=held.replace_by)
        movement = Movement(
            MovementKind.REPLACEMENT_DEMAND,
            account.provider,
            deposit_id=deposit_id,
            due_on=await calendar.days_on(tx, gateway.settlement_settings.guarantee_working_days),
            reason=reason,
        )
        await guarantee_ledger.record(tx, caller, movement)
        return await _shown(tx, caller, account.provider)


async def _shown(tx: Transaction, caller: Caller, provider: str) -> Row:
    accounts = await load(tx)
    required = await guarantees.requirements_with_lines(tx.conn, provider)
    return accounts.view(caller, accounts.by_provider[provider]) | {"calls": required}
