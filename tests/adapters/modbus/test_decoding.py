"""Templates, read plans, values and the controller's map. Words are worked out by hand."""

import json
from collections import defaultdict
from datetime import UTC, datetime
from ipaddress import ip_network

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.modbus import networks
from adapters.modbus.controller_map import NO_LIMIT, decode_orders, encode_orders
from adapters.modbus.decoding import Sample, decode, decode_point, plan_reads
from adapters.modbus.registers import NumberType, WordOrder
from adapters.modbus.template import Point, load_templates
from adapters.mqtt.books import decode_book
from gateway.core.errors import InvalidError

HIGH = WordOrder.HIGH_FIRST


@pytest.mark.parametrize(
    ("name", "function", "words"),
    [
        # 1.5 kW, 0.5 kvar and 70 kWh. As singles: 1.5 3FC0, 0.5 3F00, 70 428C, 1500 44BB 8000,
        # 500 43FA, 70000 4788 B800. As a double, 70000 is 40F1 1700. 70000 is 0x11170.
        ("iem3xxx", 3, {3059: 0x3FC0, 3067: 0x3F00, 3205: 0x0001, 3206: 0x1170}),
        ("pac3200", 3, {65: 0x44BB, 66: 0x8000, 67: 0x43FA, 801: 0x40F1, 802: 0x1700}),
        (
            "umg96rm-e",
            3,
            {19026: 0x44BB, 19027: 0x8000, 19042: 0x43FA, 19068: 0x4788, 19069: 0xB800},
        ),
        ("sdm630", 4, {52: 0x44BB, 53: 0x8000, 60: 0x43FA, 72: 0x428C}),
        ("em24-e1", 4, {40: 15000, 44: 5000, 52: 700}),
    ],
)
def test_the_built_in_meters(name, function, words):
    template, registers = load_templates()[name], defaultdict(int, words)
    assert template.function == function
    assert decode(template, registers, template.word_order, 1) == Sample(1.5, 0.5, 70)
    assert decode(template, registers, template.word_order, 200) == Sample(300, 100, 14_000)


@pytest.mark.parametrize(
    ("number_type", "no_value", "words", "expected"),
    [
        ("int16", ["8000"], [0x8000], None),
        ("int16", ["8000"], [0x8001], -3276.7),
        ("uint32", ["FFFFFFFF"], [0xFFFF, 0xFFFF], None),
        ("uint32", ["FFFFFFFF"], [0, 0], 0),
        ("int32", ["7fff????"], [0x7FFF, 0x1234], None),
        ("int32", ["7fff????"], [0xFFFF, 0xFFF6], -1),
        ("float32", [], [0x7FC0, 0], None),
        ("float32", [], [0xFF80, 0], None),
    ],
)
def test_no_value_is_matched_before_scaling(number_type, no_value, words, expected):
    point = Point(address=0, type=number_type, scale=0.1, no_value=no_value)
    assert decode_point(point, words, HIGH, 1) == expected


@given(
    st.lists(st.builds(Point, address=st.integers(0, 400), type=st.sampled_from(NumberType))),
    st.integers(0, 125),
    st.integers(4, 125),
)
def test_every_value_lies_whole_in_one_read_of_a_legal_size(points, max_gap, max_registers):
    reads = plan_reads(points, max_gap, max_registers)
    assert all(read.quantity <= max_registers for read in reads)
    for point in points:
        assert any(a <= point.address and point.end <= a + quantity for a, quantity in reads)


def test_reads_are_joined_across_no_more_than_the_gap():
    points = [Point(address=address, type="int32") for address in (20, 0, 6)]
    assert plan_reads(points, 4, 125) == [(0, 8), (20, 2)]
    assert plan_reads(points, 3, 125) == [(0, 2), (6, 2), (20, 2)]


MINE = 'function = 4\nword_order = "low_first"\n[p_kw]\naddress = 3\ntype = "int16"\n'


def test_a_user_adds_a_template(tmp_path):
    (tmp_path / "mine.toml").write_text("\ufeff" + MINE.replace("\n", "\r\n"))
    assert load_templates(tmp_path)["mine"].p_kw.address == 3


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("mine", MINE.replace("address", "adress"), "p_kw.address"),
        ("mine", MINE + "scal = 1", "p_kw.scal: there is no such field"),
        ("mine", MINE + 'no_value = ["80"]', "4 hexadecimal digits"),
        ("mine", MINE.replace("= 4", "= 6"), "function"),
        ("mine", MINE + "[", "line 6|end of document"),
        ("relevo", MINE, "Rename"),
    ],
)
def test_a_bad_template_names_its_file_and_cause(tmp_path, name, text, words):
    (tmp_path / f"{name}.toml").write_text(text)
    with pytest.raises(InvalidError, match=words) as refusal:
        load_templates(tmp_path)
    assert f"{name}.toml" in refusal.value.detail


@pytest.mark.parametrize("host", ["169.254.7.7", "fe80::7", "::ffff:169.254.7.7", "0.0.0.0"])
async def test_link_local_is_refused_whatever_the_networks(host):
    with pytest.raises(InvalidError, match="never polled"):
        await networks.resolve(host, networks.ANYWHERE)


async def test_only_the_configured_networks_are_allowed():
    assert await networks.resolve("172.31.0.9", networks.PRIVATE) == "172.31.0.9"
    assert await networks.resolve("192.0.2.9", [ip_network("192.0.2.0/24")]) == "192.0.2.9"
    with pytest.raises(InvalidError, match="modbus_networks"):
        await networks.resolve("192.0.2.9", networks.PRIVATE)


T = 1_800_000_000  # a quarter-hour


def at(seconds):
    return datetime.fromtimestamp(T + seconds, UTC)


def order(number, first, kw, status="issued"):
    edges = [at(900 * (first + n)).isoformat() for n in range(len(kw) + 1)]
    limits = [{"start": edges[n], "end": edges[n + 1], "kw": v} for n, v in enumerate(kw)]
    fields = {"version": 1, "service": "capacity", "unit_reduce_kw": 2000, "limits": limits}
    return fields | {"id": number, "start": edges[0], "end": edges[-1], "status": status}


def written(seconds, *orders):
    book = decode_book(json.dumps({"revision": 7, "orders": orders}))
    return decode_orders(encode_orders(book, at(seconds), 1))


@pytest.mark.parametrize(
    ("seconds", "state", "limit_w", "order_id"),
    [
        (-1, 1, NO_LIMIT, 1),
        (0, 2, 2_726_033, 1),
        (900, 3, NO_LIMIT, 1),
        (1800, 2, 0, 1),
        (2700, 1, NO_LIMIT, 2),
        (8100, 0, NO_LIMIT, 0),
    ],
)
def test_the_limit_in_force_and_the_next_order(seconds, state, limit_w, order_id):
    orders = order(2, 8, [5]), order(1, 0, [2726.033, None, 0]), order(3, 0, [1], "cancelled")
    header, _ = written(seconds, *orders)
    assert (header.state, header.limit_w, header.order_id) == (state, limit_w, order_id)


def test_the_schedule_holds_only_changes_and_fits_one_write():
    _, steps = written(10, order(1, 0, [5, 5, 6]), order(2, 4, [7]))
    changes = [(10, 5000), (1800, 6000), (2700, NO_LIMIT), (3600, 7000), (4500, NO_LIMIT)]
    assert steps == [(T + seconds, watts) for seconds, watts in changes]
    assert len(written(0, order(1, 0, list(range(40))))[1]) == 24


@pytest.mark.parametrize(
    ("seconds", "state", "target_w"), [(-1, 1, 1_333_334), (0, 4, 1_333_334), (1800, 0, 0)]
)
def test_an_order_to_deliver_has_a_target_and_no_limit(seconds, state, target_w):
    test = order(1, 0, [1333.334] * 2)
    test |= {"targets": test["limits"], "limits": [], "unit_reduce_kw": 0, "direction": "deliver"}
    header, _ = written(seconds, test)
    assert (header.state, header.order_target_w) == (state, target_w)
    assert (header.limit_w, header.unit_reduce_w) == (NO_LIMIT, 0)
    words = encode_orders(decode_book(json.dumps({"orders": [test]})), at(seconds), 1)
    assert words[218 - 100 :] == list(divmod(target_w, 2**16))
