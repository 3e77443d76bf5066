"""From the settings to the channels of notifications. No error quotes a URL and its secrets."""

import re

from adapters.notify.guard import LOOPBACK
from adapters.notify.mail import MailServer
from adapters.notify.sending import tls_context
from adapters.notify.sms import SmsGateway
from gateway.core.errors import InvalidError
from gateway.monitoring.notifications.channels import Channels
from gateway.monitoring.notifications.rules.receivers import email_address
from gateway.runtime.settings import Settings

_ORIGIN = re.compile(r"https?://[\w.:\[\]-]+", re.ASCII)


def from_settings(settings: Settings) -> Channels:
    if ca_file := settings.notification_ca_file:
        try:
            tls_context(ca_file)
        except OSError as error:
            raise InvalidError("invalid_setting.notification_ca_file", error=error) from None
    mail = None
    if settings.smtp_url:
        if not (sender := email_address(settings.smtp_from)):
            raise InvalidError("invalid_setting.smtp_from")
        mail = MailServer.parse(settings.smtp_url, sender, ca_file)
    sms = SmsGateway.parse(settings.sms_url) if settings.sms_url else None
    public_url = (settings.public_url or "").rstrip("/")
    if (mail or sms) and not _ORIGIN.fullmatch(public_url):
        raise InvalidError("invalid_setting.public_url")
    networks = (*settings.webhook_networks, *(LOOPBACK if settings.sandbox else ()))
    return Channels(networks, ca_file, public_url, mail, sms)
