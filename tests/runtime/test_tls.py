"""TLS and the listen address. Everything here listens on loopback."""

import socket
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from urllib.parse import urlsplit

import httpx
import mqtt5
import pytest
import trustme
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from gateway.core.errors import InvalidError
from gateway.runtime import settings
from gateway.runtime.broker import external_address
from gateway.runtime.listening import Listening
from tests.support.isolation import assert_logins_are_kept_apart
from tests.support.server import Server, eventually
from tests.support.servers.certificates import Authority
from tests.support.world import World

HOST = "127.0.0.2"


@pytest.fixture
def authority(tmp_path):
    authority = Authority(tmp_path)
    authority.issue(HOST)
    return authority


def listening(authority, **flags):
    given = {"tls_cert": authority.cert_file, "tls_key": authority.key_file} | flags
    return Listening.of(settings.load(**given))


def refusal(authority, **flags):
    with pytest.raises(InvalidError) as refused:
        listening(authority, **flags)
    return refused.value.detail


@pytest.mark.parametrize("address", ["0.0.0.0", "::"])
def test_beyond_loopback_needs_tls(authority, address):
    assert "--tls-cert" in refusal(authority, listen=address, tls_cert=None, tls_key=None)


def test_missing_and_unreadable_files_are_named(authority, tmp_path):
    assert "Setting listen" in refusal(authority, listen="everywhere")
    assert "both" in refusal(authority, tls_key=None)
    assert "No such file or directory. Check --tls-key" in refusal(
        authority, tls_key=tmp_path / "x"
    )
    assert "no PEM certificate" in refusal(authority, tls_cert=authority.key_file)
    assert "no PEM private key" in refusal(authority, tls_key=authority.cert_file)


@pytest.mark.parametrize("key_type", trustme.KeyType)
def test_another_certificates_key_is_refused(authority, key_type):
    trustme.CA(key_type=key_type).private_key_pem.write_to_path(authority.key_file)
    assert "does not match" in refusal(authority)


def test_an_encrypted_key_is_refused_without_a_prompt(authority):
    key = serialization.load_pem_private_key(authority.key_file.read_bytes(), None)
    secret = serialization.BestAvailableEncryption(b"secret")
    authority.key_file.write_bytes(
        key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, secret)
    )
    assert "is encrypted" in refusal(authority)


def test_a_certificate_outside_its_dates_is_refused(authority):
    authority.issue(HOST, not_after=datetime(2020, 2, 3, tzinfo=UTC))
    assert "expired at 2020-02-03" in refusal(authority)
    authority.issue(HOST, not_before=datetime.now(UTC) + timedelta(days=2))
    assert "not valid until" in refusal(authority)


def test_the_announced_url_has_a_name_that_the_certificate_has(authority):
    assert listening(authority, listen=HOST).url(1) == "https://127.0.0.2:1"
    authority.issue("*.relevo.test", "gateway.relevo.test")
    authority.cert_file.write_text(authority.key_file.read_text() + authority.cert_file.read_text())
    both_in_one = listening(authority, tls_key=authority.cert_file)
    assert both_in_one.url(1) == "https://gateway.relevo.test:1"


def test_a_ca_file_must_be_usable_and_of_use(authority):
    for url, ca_file, words in (
        ("mqtt://127.0.0.1", authority.ca_file, "mqtts://"),
        ("mqtts://127.0.0.1", authority.key_file, "no PEM certificate"),
    ):
        with pytest.raises(InvalidError, match=words):
            external_address(settings.load(mqtt_url=url, mqtt_ca_file=ca_file))


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    directory = tmp_path_factory.mktemp("tls")
    authority = Authority(directory)
    authority.issue(HOST)
    flags = ("--listen", HOST, *authority.flags)
    with Server(directory / "data", *flags, trust=authority.trust) as server:
        server.authority = authority
        yield World(server)
        assert "Traceback" not in server.log.read_text()


def ports(server):
    return urlsplit(server.url).port, server.connection["mqtt_port"]


def presented(server):
    def certificate(port):
        with server.trust.wrap_socket(
            socket.create_connection((HOST, port), 10), server_hostname=HOST
        ) as connection:
            return connection.getpeercert(binary_form=True)

    return {certificate(port) for port in ports(server)}


def test_logins_are_kept_apart_over_tls(secured):
    assert_logins_are_kept_apart(secured)


def test_the_listen_address_speaks_only_tls(secured):
    server = secured.server
    assert server.url.startswith(f"https://{HOST}:")
    with pytest.raises(httpx.TransportError):
        httpx.get(f"{server.url.replace('https', 'http')}/healthz", trust_env=False)
    hello = mqtt5.ConnectPacket("plain").write()
    with socket.create_connection((HOST, ports(server)[1]), 10) as plain, suppress(ConnectionError):
        plain.sendall(hello)
        assert plain.recv(1) != b"\x20"  # a CONNACK


def test_a_renewal_is_taken_up_without_a_restart_and_a_bad_one_is_not(secured):
    server, site = secured.server, secured.plant("C")
    before = presented(server)
    with secured.connect(site) as controller:
        server.authority.key_file.write_text("half written")
        eventually(lambda: "stays in use" in server.log.read_text())
        assert presented(server) == before
        renewed = server.authority.issue(HOST)
        eventually(lambda: presented(server) == {renewed})
        controller.send("telemetry", {"ts": secured.at("11:00"), "p_kw": 1})
        eventually(lambda: secured.api.items(f"/sites/{site}/telemetry"))
        assert controller.dropped.empty()

    broker = server.child("mosquitto")
    broker.kill()
    eventually(lambda: server.log.read_text().count("had no session") == 2)
    assert presented(server) == {renewed}


def test_a_certificate_that_is_only_for_clients_is_refused(authority):
    key = ec.generate_private_key(ec.SECP256R1())
    name, now = x509.Name.from_rfc4514_string("CN=client"), datetime.now(UTC)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now, now + timedelta(days=1))
        .add_extension(x509.ExtendedKeyUsage([x509.ExtendedKeyUsageOID.CLIENT_AUTH]), False)
        .sign(key, hashes.SHA256())
    )
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    authority.cert_file.write_bytes(certificate.public_bytes(pem))
    authority.key_file.write_bytes(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain))
    assert "cannot serve TLS" in refusal(authority)
