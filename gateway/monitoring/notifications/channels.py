"""The ways out that the settings give this gateway."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from adapters.notify.guard import Network
from adapters.notify.mail import MailServer
from adapters.notify.sms import SmsGateway
from gateway.core.context import Gateway
from gateway.monitoring.notifications.rules.receivers import Channel


@dataclass(frozen=True, slots=True)
class Channels:
    webhook_networks: Sequence[Network]  # besides the public addresses
    ca_file: Path | None
    public_url: str  # with which every link starts
    mail: MailServer | None
    sms: SmsGateway | None

    @staticmethod
    def of(gateway: Gateway) -> "Channels":
        return gateway.each(Channels)[0]

    @property
    def to_people(self) -> dict[Channel, MailServer | SmsGateway]:
        """The channels to people that are on."""
        servers = {Channel.EMAIL: self.mail, Channel.SMS: self.sms}
        return {channel: server for channel, server in servers.items() if server}
