"""The guard as pure functions. Nothing here opens a socket."""

from ipaddress import ip_address, ip_network

import pytest

from adapters.notify.guard import LOOPBACK, Target, check_url, is_allowed
from gateway.core.errors import InvalidError

EVERYTHING = [ip_network("0.0.0.0/0"), ip_network("::/0")]
PUBLIC = ["93.184.216.34", "2606:2800:220:1::1", "::ffff:93.184.216.34", "64:ff9b::5db8:d822"]
PRIVATE = [
    *("127.0.0.1", "10.1.2.3", "172.31.0.1", "192.168.1.1", "100.64.0.1", "198.18.0.1", "0.1.2.3"),
    *("192.0.0.192", "192.0.2.1", "240.0.0.1", "255.255.255.255", "::1", "fd00::1", "fec0::1"),
    *("::ffff:127.0.0.1", "::ffff:10.0.0.1", "::10.0.0.1", "64:ff9b::a00:1", "64:ff9b:1::1"),
    *("2002:a00:1::1", "2001:0:a00:1::1", "2001:db8::1"),
]
NEVER = ["169.254.1.1", "::ffff:169.254.1.1", "fe80::1", "224.0.0.1", "ff0e::1", "0.0.0.0", "::"]


def allowed(addresses, networks, is_tls=True):
    return [each for each in addresses if is_allowed(ip_address(each), networks, is_tls=is_tls)]


def test_only_public_addresses_pass_by_default_and_only_with_tls():
    assert allowed(PUBLIC + PRIVATE + NEVER, []) == PUBLIC
    assert allowed(PUBLIC + PRIVATE + NEVER, [], is_tls=False) == []


def test_an_allowed_network_opens_itself_and_nothing_else():
    assert allowed(PRIVATE, [ip_network("10.0.0.0/8")]) == ["10.1.2.3", "::ffff:10.0.0.1"]
    assert allowed(NEVER, EVERYTHING) == []
    assert allowed(PUBLIC, EVERYTHING, is_tls=False) == []


@pytest.mark.parametrize(
    ("code", "urls"),
    [
        (
            "address_not_allowed",
            (
                "https://127.0.0.1/ https://localhost/ https://a.LOCALHOST./ https://2130706433/"
                " https://0x7f.1/ https://0177.0.0.1/ https://[::1]/ https://[::ffff:7f00:1]/"
            ),
        ),
        ("https_needed", "http://example.com/ http://93.184.216.34/"),
        (
            "invalid_url",
            (
                "example.com ftp://example.com https:// https://a:b@example.com https://example.com:0"
                " https://example.com:99999 https://ñ.example https://[fe80::1%25eth0]/ https://[::1"
                " https://a\\b/ https://a..b/"
            ),
        ),
    ],
)
def test_a_url_is_refused_by_its_text(code, urls):
    for url in urls.split():
        with pytest.raises(InvalidError) as refusal:
            check_url(url, [])
        assert refusal.value.code == code, url


def test_a_url_cannot_carry_a_header():
    with pytest.raises(InvalidError):
        Target.parse("https://example.com/\r\nX-Other: 1")


def test_a_sandboxs_loopback_takes_plain_http_and_no_name_does():
    target = check_url("http://localhost:81/a?key=1#b", LOOPBACK)
    assert (target.origin, target.port, target.path) == ("http://localhost:81", 81, "/a?key=1")
    with pytest.raises(InvalidError):
        check_url("http://example.com/", LOOPBACK)
