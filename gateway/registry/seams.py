"""The seams through which the registry, metering and schedules call the subjects above them.

Every call is made in the transaction of the change, under its locks. A method that is not
overridden does nothing.
"""
# ruff: noqa: ARG002 - the defaults name the arguments for those who override them

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

from gateway.core.access import Caller
from gateway.core.context import Transaction
from gateway.core.database.connections import Row
from gateway.core.messages import Message
from gateway.core.periods import Period
from gateway.registry.rules.edits import Change, Edit, Piece
from gateway.registry.rules.records import Unit
from gateway.registry.store.sites import CupsHistory


class RegistryRules:
    """How a service vetoes changes to units, and what it says of them."""

    async def check_awards(self, tx: Transaction, unit: Unit, validity: Period) -> None:
        """Refuse a version of a unit whose awards are new or changed."""

    async def check_overwrite(self, tx: Transaction, code: str, window: Period) -> None:
        """Refuse an edit that replaces a unit's awards or its provider throughout `window`."""

    async def describe(self, tx: Transaction, views: list[Row], at: datetime) -> list[Row]:
        """Return units' views with what the service adds to them, such as eligibility."""
        return views

    def warnings(self, views: Sequence[Row]) -> list[Message]:
        """Return what to tell whoever has just changed these units, or their sites."""
        return []

    async def commitments(self, tx: Transaction, code: str) -> list[Period]:
        """Return when a unit is bound to the service by anything but its awards."""
        return []


@dataclass(frozen=True, slots=True)
class SiteCorrection:
    """A write of sites by staff, which may reach into the past. Each field is by site."""

    edits: Mapping[str, Edit]
    pieces: Mapping[str, Sequence[Piece]]  # of the whole history
    changed: Mapping[str, Sequence[Piece]]  # those that differ
    cups_before: Mapping[str, CupsHistory]  # of the sites whose edit is dated


class ChangeFollower:
    """How a higher subject keeps in step with a change of sites, metering or schedules."""

    async def sites_moved(self, tx: Transaction, moves: Sequence[tuple[str, Piece]]) -> None:
        """Follow the sites, given by code, whose unit or supply point has changed."""

    async def sites_corrected(
        self, tx: Transaction, correction: SiteCorrection
    ) -> tuple[list[Change], list[Message]]:
        """Follow staff's write of sites. Return what else it changed, and warnings."""
        return [], []

    async def quarter_rolled_up(
        self, tx: Transaction, start: datetime, site_ids: list[int]
    ) -> None:
        """Follow the roll-up of some sites' readings in one quarter-hour."""

    async def metering_loaded(
        self, tx: Transaction, caller: Caller, *, dry_run: bool
    ) -> Sequence[object]:
        """Follow a load of meter readings or of K. Return the verdicts that it changed."""
        return []

    async def programme_received(
        self, tx: Transaction, unit: str, window: Period
    ) -> dict[int, Period]:
        """Return, by id, the time served under each order that the programme comes too late for."""
        return {}

    async def unavailability_changed(
        self, tx: Transaction, unit: str, period: Period, until: datetime
    ) -> list[int]:
        """Follow an unavailability that lapses at `until`. Return the orders that it affects."""
        return []
