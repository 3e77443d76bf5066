"""What an e-mail or an SMS says. Only codes and figures go into a subject."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from gateway.core.messages import Language, Message
from gateway.core.periods import MADRID
from gateway.monitoring.notifications.rules.escalation import AlarmNews, OrderNews, VersionState
from gateway.monitoring.notifications.rules.receivers import one_line
from gateway.orders.rules.duties import Deliver, Interrupt
from gateway.orders.rules.orders import Order, Status

_MOST_LINES = 50
_SMS_LENGTH = 160
_SHORTEST_SMS_TEXT = 60


@dataclass(frozen=True, slots=True)
class Letter:
    subject: Message
    lines: Sequence[Message]
    action: Message | None = None  # what the link is for
    link: str | None = None
    gist: Message | None = None  # for an SMS, if the subject says too little

    def mail(self, name: str | None, language: Language, *, sandbox: bool) -> tuple[str, str]:
        """Return the subject and the body."""
        lines = [line.text(language) for line in self.lines[:_MOST_LINES]]
        if more := self.lines[_MOST_LINES:]:
            lines.append(Message("notify.more", more=len(more)).text(language))
        paragraphs = [
            sandbox and Message("notify.sandbox").text(language),
            name and Message("notify.greeting", name=name).text(language),
            "\n".join(lines),
            self.action and f"{self.action.text(language)}\n{self.link}",
            Message("notify.footer").text(language),
        ]
        subject = _signed(self.subject.text(language).rstrip("."), language, sandbox=sandbox)
        return subject, "\n\n".join(each for each in paragraphs if each)

    def sms(self, language: Language, *, sandbox: bool) -> str:
        """Cut the text, never the link, to the length beyond which some gateways cut."""
        text = _signed((self.gist or self.subject).text(language), language, sandbox=sandbox)
        link = f" {self.link}" if self.link else ""
        room = max(_SMS_LENGTH - len(link), _SHORTEST_SMS_TEXT)
        return (text if len(text) <= room else f"{text[: room - 3]}...") + link


def of_test() -> Letter:
    return Letter(Message("notify.test_subject"), [Message("notify.test")])


def to_provider(news: Sequence[OrderNews], now: datetime, link: str) -> Letter:
    lines = [terms(each.order) for each in news]
    subject = _headline(news)
    due = [each.order.ack_due_at for each in news if each.state(now) is VersionState.OPEN]
    if not due:
        return Letter(subject, lines, Message("notify.answered"), link)
    if min(due) < now:
        return Letter(subject, lines, Message("notify.acknowledge_now"), link)
    return Letter(subject, lines, Message("notify.acknowledge_by", due=_moment(min(due))), link)


def to_operator(
    news: Sequence[OrderNews], contacts: Mapping[str, Sequence[Mapping[str, Any]]], console: str
) -> Letter:
    """Say what is unacknowledged, and whom to phone. `contacts` are by provider."""
    lines = []
    for provider in dict.fromkeys(each.order.provider for each in news):
        whom = [
            one_line(" ".join(filter(None, (contact.get("name"), contact.get("phone")))))
            for contact in contacts[provider]
            if contact.get("phone")
        ]
        if whom:
            lines.append(Message("notify.phone", provider=provider, contacts=whom[:3]))
        else:
            lines.append(Message("notify.no_phone", provider=provider))
        lines += [terms(each.order) for each in news if each.order.provider == provider]
    subject = Message("notify.unacknowledged", what=_headline(news))
    link = f"{console}/orders/{news[0].order.id}" if len(news) == 1 else f"{console}/"
    return Letter(subject, lines, Message("notify.take_up"), link)


def of_alarms(news: Sequence[AlarmNews], console: str) -> Letter:
    lines = [Message.join([each.alarm["detail"], _refusal(each)]) for each in news]
    names = dict.fromkeys(Message(f"notify.alarm.{each.alarm['kind']}") for each in news)
    subject = Message("notify.alarms", count=len(news), names=names)
    gist = news[0].alarm["detail"] if len(news) == 1 else None
    return Letter(subject, lines, Message("notify.see_alarm"), f"{console}/", gist)


def terms(order: Order) -> Message:
    """Say what an order's present version asks."""
    start, end = order.period.start.astimezone(MADRID), order.period.end.astimezone(MADRID)
    if start.utcoffset() == end.utcoffset():
        when = f"{start:%d/%m %H:%M}-{end:%H:%M %Z}"
    else:
        when = f"{_moment(start)}-{end:%H:%M %Z}"
    if order.status is not Status.ISSUED:
        return Message(
            f"notify.withdrawn.{order.status}", order=order.id, unit=order.unit, when=when
        )
    if isinstance(order.duty, Interrupt):
        duty = Message("notify.interrupt", kw=order.duty.pmax_kw)
    else:
        is_output = isinstance(order.duty, Deliver)
        duty = Message("notify.deliver" if is_output else "notify.reduce", kw=order.reduce_kw)
    return Message(
        "notify.issued" if order.version == 1 else "notify.amended",
        order=order.id,
        unit=order.unit,
        duty=duty,
        when=when,
    )


def _headline(news: Sequence[OrderNews]) -> Message:
    orders = [each.order for each in news]
    if len(orders) == 1:
        return terms(orders[0])
    new = sum(order.version == 1 for order in orders)
    withdrawn = sum(order.status is not Status.ISSUED for order in orders)
    counts = {"issued": new, "amended": len(orders) - new - withdrawn, "withdrawn": withdrawn}
    return Message(
        "notify.several",
        counts=[Message(f"notify.count.{name}", count=n) for name, n in counts.items() if n],
        start=_moment(min(order.period.start for order in orders)),
    )


def _refusal(news: AlarmNews) -> Message | None:
    if not (news.order and news.declined_at):
        return None
    reason = one_line(news.order.declined_reason or "")
    return (
        Message("notify.declined.because", reason=reason) if reason else Message("notify.declined")
    )


def _moment(instant: datetime) -> str:
    return f"{instant.astimezone(MADRID):%d/%m %H:%M %Z}"


def _signed(text: str, language: Language, *, sandbox: bool) -> str:
    mark = f"[{Message('notify.sandbox_mark').text(language)}] " if sandbox else ""
    return f"{mark}Relevo: {text}"
