"""Whom a notification goes to, and what becomes of it."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from enum import StrEnum
from typing import Any

from gateway.core.messages import Language

ALARM_AFTER_FAILURES = 5  # in a row, which takes at least 15 s

_EMAIL = re.compile(r"[\w+'-]+(\.[\w+'-]+)*@[A-Za-z0-9-]+(\.[A-Za-z0-9-]+)*", re.ASCII)
_MOBILE = re.compile(r"\+(34[67]\d{8}|(?!34)[1-9]\d{7,14})", re.ASCII)
_QUICK_FAILURES = 60


class Channel(StrEnum):
    WEBHOOK = "webhook"
    EMAIL = "email"
    SMS = "sms"


class NotificationKind(StrEnum):
    """In the order in which one receiver is sent them."""

    TEST = "test"
    EVENT = "event"
    ORDER = "order"
    ALARM = "alarm"


class NotificationState(StrEnum):
    WAITING = "waiting"
    DELIVERED = "delivered"
    FAILED = "failed"  # a test, which is tried only once
    DROPPED = "dropped"  # it no longer mattered, or its receiver may no longer hear of it


class ReceiverState(StrEnum):
    UNTRIED = "untried"
    OK = "ok"
    FAILING = "failing"
    STOPPED = "stopped"


# How long a person's next alarms gather into one message, after one has gone.
ALARM_GAPS = {Channel.EMAIL: timedelta(seconds=5), Channel.SMS: timedelta(minutes=1)}


@dataclass(frozen=True, slots=True)
class Person:
    """A contact, with the addresses that can be used."""

    provider: str | None  # None for the operator's
    name: str | None
    language: Language
    addresses: tuple[tuple[Channel, str], ...]


def retry_pause(failures: int) -> timedelta:
    """Return 1, 2, 4 ... up to 60 s for about an hour, and then 5 minutes for ever."""
    return timedelta(seconds=min(2 ** (failures - 1), 60) if failures < _QUICK_FAILURES else 300)


def email_address(text: str | None) -> str | None:
    """Return the text if it is one bare address, which then needs no quoting in a header."""
    return text if text and _EMAIL.fullmatch(text) else None


def mobile_number(text: str | None) -> str | None:
    """Return a number in E.164, taking one with no country as Spain's. Its landlines get no SMS."""
    number = re.sub(r"^00", "+", re.sub(r"[ .()-]", "", text or ""))
    number = number if number.startswith("+") else f"+34{number}"
    return number if _MOBILE.fullmatch(number) else None


def addresses_of(contact: Mapping[str, Any]) -> dict[Channel, str]:
    found = {
        Channel.EMAIL: email_address(contact.get("email")),
        Channel.SMS: mobile_number(contact.get("phone")),
    }
    return {channel: address for channel, address in found.items() if address}


def reachable(
    provider: str | None, contacts: Iterable[Mapping[str, Any]], channels: Collection[Channel]
) -> list[Person]:
    """Return, in order, the contacts that these channels can reach."""
    people = []
    for contact in contacts:
        if addresses := tuple(a for a in addresses_of(contact).items() if a[0] in channels):
            name = one_line(contact.get("name") or contact.get("role") or "") or None
            people.append(Person(provider, name, contact.get("language", "es"), addresses))
    return people


def one_line(text: str) -> str:
    """Keep someone's text from passing for lines of Relevo's own."""
    return " ".join(text.split())
