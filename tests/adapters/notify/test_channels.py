"""Each channel against a server of the test's own, on loopback."""

import logging
import ssl
from contextlib import aclosing
from dataclasses import replace

import pytest
from aiosmtpd.smtp import AuthResult

from adapters.notify import webhook
from adapters.notify.guard import LOOPBACK
from adapters.notify.mail import MailServer
from adapters.notify.sending import SendError
from adapters.notify.sms import SmsGateway
from gateway.core.errors import InvalidError
from gateway.runtime.notification_channels import from_settings
from gateway.runtime.settings import Settings
from tests.support.servers import receivers
from tests.support.servers.certificates import Authority
from tests.support.servers.receivers import Receiver

SENDER = "relevo@operator.test"


@pytest.fixture
def certified(tmp_path):
    """An authority's file, and the TLS of a server that it vouches for as `localhost`."""
    authority = Authority(tmp_path)
    authority.issue("localhost")
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(authority.cert_file, authority.key_file)
    return authority.ca_file, tls


async def outcome(sending):
    try:
        await sending
    except SendError as error:
        return error.detail
    return "sent"


async def call(url, networks=LOOPBACK, ca_file=None):
    async with aclosing(webhook.WebhookClient(url, "whsec_AAAA", networks, ca_file)) as client:
        return await outcome(client.call("msg_1", "{}"))


async def test_a_name_is_judged_by_its_address_and_its_certificate(certified):
    ca_file, tls = certified
    with Receiver(tls=tls) as receiver:
        url = f"https://localhost:{receiver.port}/a%20b?key=1"
        assert "localhost is not a public address" in await call(url, [], ca_file)
        assert "not trusted" in await call(url)
        assert "mismatch" in await call(f"https://127.0.0.1:{receiver.port}/", ca_file=ca_file)
        assert receiver.calls == []
        assert await call(url, ca_file=ca_file) == "sent"
        (taken,) = receiver.calls
        assert (taken.path, taken.headers["host"]) == ("/a%20b?key=1", f"localhost:{receiver.port}")


async def test_no_redirect_is_followed_and_no_proxy_is_used(monkeypatch):
    with Receiver() as receiver, Receiver() as other:
        for name in ("http_proxy", "all_proxy"):
            monkeypatch.setenv(name, f"http://127.0.0.1:{other.port}")
        monkeypatch.setenv("no_proxy", "")
        receiver.status, receiver.headers = 307, {"Location": other.url}
        assert await call(receiver.url) == "It answered 307, and redirects are not followed."
        assert (len(receiver.calls), other.calls) == (1, [])


async def test_an_answer_is_bounded_in_size_and_in_time(monkeypatch):
    with Receiver() as receiver, Receiver(up=False) as down:
        assert await call(down.url) == "The server refused the connection."
        receiver.status, receiver.endless = 200, True
        assert await call(receiver.url) == "sent"
        receiver.awake.clear()
        monkeypatch.setattr(webhook, "TIMEOUT_SECONDS", 0.1)
        assert "no answer within" in await call(receiver.url)


def test_mail_off_this_machine_needs_tls_unless_it_is_waived():
    urls = "smtp://m.test smtps://m.test smtp://m.test:25?tls=off smtp://localhost:25"
    found = [MailServer.parse(url, SENDER) for url in urls.split()]
    expected = [(587, "starttls"), (465, "implicit"), (25, None), (25, None)]
    assert [(each.port, each.tls) for each in found] == expected


async def test_a_password_goes_only_over_tls_that_is_verified(certified):
    ca_file, tls = certified
    logins = []

    def check(_server, _session, _envelope, _mechanism, given):
        logins.append(given.password)
        return AuthResult(success=given.password == b"p@ss", handled=False)

    def send(port, scheme="smtp", login="me:p%40ss@", **changes):
        server = MailServer.parse(f"{scheme}://{login}localhost:{port}", SENDER, ca_file)
        server = replace(server, **{"tls": server.tls or "starttls"} | changes)
        return outcome(server.send("a@b.test", "Señal", "Órdenes\n.\nfin"))

    with (
        receivers.MailServer(authenticator=check, auth_require_tls=False) as plain,
        receivers.MailServer(authenticator=check, tls_context=tls) as secure,
        receivers.MailServer(tls=tls) as implicit,
    ):
        assert "does not offer the STARTTLS" in await send(plain.port)
        assert "not trusted" in await send(secure.port, ca_file=None)
        assert "not trusted" in await send(implicit.port, "smtps", "", ca_file=None)
        assert logins == []
        assert "user or password" in await send(secure.port, password="wrong")
        assert await send(secure.port) == await send(implicit.port, "smtps", "") == "sent"
        for (mail,) in (secure.mails, implicit.mails):
            assert (mail.subject, mail.text) == ("Señal", "Órdenes\n.\nfin\n")


async def test_an_sms_gateways_key_is_never_shown(caplog):
    caplog.set_level(logging.DEBUG)
    with Receiver() as receiver:
        gateway = SmsGateway.parse(f"json://127.0.0.1:{receiver.port}/s3cret?:to={{phone}}")
        receiver.status = 200
        assert await outcome(gateway.send("+34600000001", "Señal <b>")) == "sent"
        assert [(s["to"], s["message"]) for s in receiver.taken] == [("+34600000001", "Señal <b>")]
        receiver.status = 500
        failure = await outcome(gateway.send("+34600000001", "x"))
    assert "refused the message" in failure
    assert "s3cret" not in f"{failure} {gateway} {gateway!r} {caplog.text}"


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"smtp_url": "smtp://me:s3cret@m.test"}, "smtp_from"),
        ({"smtp_url": "smtp://me:1/s3cret@m.test", "smtp_from": SENDER}, "smtp_url"),
        ({"smtp_url": "smtp://me:s3cret@m.test", "smtp_from": SENDER}, "public_url"),
        ({"sms_url": "seven://s3cret/34600000001"}, "{phone}"),
        ({"notification_ca_file": __file__}, "notification_ca_file"),
    ],
)
def test_a_bad_setting_is_named_and_not_quoted(settings, named):
    with pytest.raises(InvalidError) as refusal:
        from_settings(Settings(**settings))
    assert named in refusal.value.detail
    assert "s3cret" not in f"{refusal.value.detail} {Settings(**settings)!r}"


def test_only_a_sandbox_allows_loopback_by_itself():
    assert from_settings(Settings()).webhook_networks == ()
    assert from_settings(Settings(sandbox=True)).webhook_networks == LOOPBACK
