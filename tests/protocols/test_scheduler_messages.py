import random
from contextlib import suppress

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nodes.bbu.validation import validated
from protocols import Allocation, Request
from protocols.errors import EndpointError, ProtocolError
from protocols.scheduler import messages
from protocols.scheduler.endpoints import checked_endpoint, read_keys
from tests.support import cell_for, slow

GAINS = np.arange(24.0).reshape(2, 4, 3)
CELL = cell_for(GAINS)
ALLOCATION = Allocation(
    np.array([[0, 1], [1, -1], [-1, -1], [0, -1]]),
    np.array([[2, 2], [0, -1], [-1, -1], [1, -1]]),
    np.array([[1, 2], [0.5, 0], [0, 0], [3, 0]]),
    np.array([[10.0, 20], [5, 0], [0, 0], [30, 0]]),
    np.array([[True, False], [False] * 2, [False] * 2, [False] * 2]),
)
NAMES = ("user", "rrh", "power_w", "rate_bps", "cancels")
pack = messages.packer()
VALID = {
    "hello": {"type": "hello", "version": 1, "cell": messages.cell_fields(CELL)},
    "tti": messages.request_fields(Request.snapshot(CELL, GAINS, np.ones(2), tti=7)),
    "bytes": messages.allocation_fields(ALLOCATION, 7),
    "lists": {"type": "allocation", "tti": 7} | {name: getattr(ALLOCATION, name).tolist() for name in NAMES},
    "flat": {"type": "allocation", "tti": 7.0} | {name: getattr(ALLOCATION, name).ravel().tolist() for name in NAMES},
}


def decode_as_anything(encoded):
    """Only ProtocolError may come of it, and whatever is accepted is safe to index with."""
    with suppress(ProtocolError):
        message = messages.unpack(encoded)
        for read in (messages.check_version, messages.read_cell, messages.RequestReader(CELL).read):
            with suppress(ProtocolError):
                read(message)
        allocation = validated(messages.read_allocation(message, CELL), CELL)
        assert allocation.user.shape == (4, 2)
        assert -1 <= allocation.user.min() <= allocation.user.max() < 2
        assert ((allocation.rrh >= 0) == (allocation.user >= 0)).all()
        assert np.isfinite(allocation.power_w).all()
        return True
    return False


def test_a_cell_and_a_request_cross_the_wire_unchanged():
    assert messages.read_cell(messages.unpack(pack(VALID["hello"]))) == CELL
    message = messages.unpack(pack(VALID["tti"]))
    assert message["gains"] == GAINS.astype("<f8").tobytes()
    request = messages.RequestReader(CELL).read(message)
    assert request.tti == 7
    assert request.gains[1, 2, 0] == 18
    assert request.rrh_up.all()


@pytest.mark.parametrize("form", ["bytes", "lists", "flat"])
def test_every_form_of_answer_means_the_same_and_unknown_fields_are_ignored(form):
    message = messages.unpack(pack(VALID[form] | {"future": {"x": [1]}, 5: None}))
    allocation = validated(messages.read_allocation(message, CELL), CELL)
    assert messages.whole_number(message, "tti") == 7
    for name in NAMES:
        assert np.array_equal(getattr(allocation, name), getattr(ALLOCATION, name))


def allocation_in(encoded):
    return validated(messages.read_allocation(messages.unpack(encoded), CELL), CELL)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("form", ["bytes", "lists", "flat"])
def test_all_fields_have_one_number_of_layers(form, name):
    whole = VALID[form][name]
    half = [row[:1] for row in whole] if form == "lists" else whole[: len(whole) // 2]
    with pytest.raises(ProtocolError, match=rf"{name} has (shape )?\[4, 1\].*same number of layers"):
        allocation_in(pack(VALID[form] | {name: half}))


@pytest.mark.parametrize("form", ["lists", "flat"])
@pytest.mark.parametrize("anything", [None, float("nan"), 0.5, 2**64 - 1, "none", {}, 99])
def test_the_rrh_of_an_empty_layer_is_ignored(form, anything):
    rrh = np.where(ALLOCATION.user < 0, np.array(anything, object), ALLOCATION.rrh)
    rrh = rrh.ravel() if form == "flat" else rrh
    assert np.array_equal(allocation_in(pack(VALID[form] | {"rrh": rrh.tolist()})).rrh, ALLOCATION.rrh)
    rrh.flat[0] = anything
    with pytest.raises(ProtocolError, match=r"^rrh"):
        allocation_in(pack(VALID[form] | {"rrh": rrh.tolist()}))


ODD = {
    "Latin-1 text": b"\xa2\xe9\xff",
    "a list as a key": b"\x81\x91\x01\x02",
    "a map as a key": b"\x81\x80\x02",
    "a reserved extension": b"\xd4\xfe\x00",
    "a short timestamp": b"\xd4\xff\x00",
}


@pytest.mark.parametrize("odd", ODD.values(), ids=ODD)
def test_an_unknown_field_may_hold_anything(odd):
    valid = pack(VALID["bytes"])
    one_more = bytes([valid[0] + 1]) + valid[1:]
    for field in (pack("debug") + odd, odd + pack(1)):
        assert np.array_equal(allocation_in(one_more + field).power_w, ALLOCATION.power_w)
    with pytest.raises(ProtocolError, match=r"^lower_bound_w is"):
        allocation_in(one_more + pack("lower_bound_w") + odd)
    with pytest.raises(ProtocolError, match="not msgpack"):
        allocation_in(one_more + pack("debug") + odd + b"\0")


LEAVES = st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text(max_size=5) | st.binary()
VALUES = st.recursive(
    LEAVES, lambda inner: st.lists(inner, max_size=8) | st.dictionaries(st.text(max_size=3), inner), max_leaves=12
)
GRIDS = st.lists(st.lists(LEAVES, min_size=2, max_size=2), min_size=4, max_size=4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("examples", [150, slow(800)])
def test_any_value_in_any_field_is_taken_or_cleanly_refused(examples):
    @settings(max_examples=examples)
    @given(st.sampled_from(list(VALID)), st.integers(0, 99), VALUES | GRIDS)
    def check(form, place, value):
        message = dict(VALID[form])
        message["cell"] = dict(VALID["hello"]["cell"])
        target = message["cell"] if form == "hello" else message
        target[list(target)[place % len(target)]] = value
        decode_as_anything(pack(message))

    check()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("tries", [4000, slow(40_000)])
def test_fuzzed_bytes_are_taken_or_cleanly_refused(tries):
    chance = random.Random(0)
    seeds = [pack(message) for message in VALID.values()]
    taken = 0
    for _ in range(tries):
        encoded = bytearray(chance.choice(seeds))
        for _ in range(chance.randint(1, 3)):
            start = chance.randrange(len(encoded) + 1)
            encoded[start : start + chance.choice((0, 1, 1, 1, 9, 999))] = chance.randbytes(
                chance.choice((0, 1, 1, 1, 5))
            )
        taken += decode_as_anything(bytes(encoded))
    assert tries / 400 < taken < tries / 2


@pytest.mark.parametrize(
    "bomb", [b"\x91" * 100_000, b"\xdd\xff\xff\xff\xff", b"\xc6\xff\xff\xff\xff", b"\x81\x90\x00", b""]
)
def test_bombs_are_refused(bomb):
    with pytest.raises(ProtocolError):
        messages.unpack(bomb)


def test_other_bytes_than_0_and_1_are_reserved_in_cancels():
    with pytest.raises(ProtocolError, match=r"cancels\[0\]\[1\] is 2"):
        validated(messages.read_allocation(VALID["bytes"] | {"cancels": b"\1\2" + bytes(6)}, CELL), CELL)


def test_an_extension_type_is_no_array():
    assert not decode_as_anything(pack(VALID["lists"] | {"user": [msgpack.ExtType(1, b"x")] * 4}))


@pytest.mark.parametrize("endpoint", ["tcp://127.0.0.1:5555", "tcp://[::1]:5555", "ipc:///tmp/s", "tcp://127.8.0.1:1"])
def test_this_machine_needs_no_keys(endpoint):
    assert checked_endpoint(endpoint, is_protected=False) == endpoint


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]", "eth0", "127.0.0.1.example"])
def test_anywhere_else_needs_keys_or_an_opt_out(host):
    """Only the text is checked; no socket is opened."""
    with pytest.raises(EndpointError, match=r"nomaran keys.*--insecure"):
        checked_endpoint(f"tcp://{host}:5555", is_protected=False)
    assert checked_endpoint(f"tcp://{host}:5555", is_protected=True)


@pytest.mark.parametrize(
    "endpoint", ["5555", "localhost:5555", "tcp://localhost", "tcp://localhost:99999", "inproc://x"]
)
def test_a_malformed_endpoint_is_refused(endpoint):
    with pytest.raises(EndpointError, match=r"write it as tcp://127\.0\.0\.1:5555"):
        checked_endpoint(endpoint, is_protected=True)


@pytest.mark.parametrize(
    "content", ["", "[]", '{"format": 1}', '{"format": 1, "secret_key": 1, "public_key": 2, "peer_public_key": 3}']
)
def test_a_bad_key_file_is_refused(tmp_path, content):
    (tmp_path / "k").write_text(content)
    with pytest.raises(EndpointError, match="not a key file"):
        read_keys(tmp_path / "k")
