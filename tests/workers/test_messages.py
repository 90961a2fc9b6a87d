"""Snapshots, and their way between processes."""

import pickle
import socket
from contextlib import closing, contextmanager
from operator import add

import numpy as np
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from tadist._algorithms.method import CannotContinueError
from tadist._exchange.snapshot import Snapshot
from tadist.workers._failures import rebuilt, report
from tadist.workers._local.channel import SMALL_BYTES, Channel, socket_pair
from tadist.workers._ray.actor import SMALL_BYTES as RAY_SMALL_BYTES
from tadist.workers._ray.actor import pack, unpack

DTYPES = ["bool", "int8", "uint8", "int16", "int32", "int64", "uint64", "float32", "float64"]
ARRAYS = arrays.arrays(
    st.sampled_from(DTYPES), arrays.array_shapes(min_dims=0, max_dims=3, min_side=0)
)
# Arrow packs eight flags into a byte, so each limit has a second place.
LIMITS = [limit * packing for limit in (SMALL_BYTES, RAY_SMALL_BYTES) for packing in (1, 8)]
SIZES = st.one_of(
    st.integers(0, 2 * max(LIMITS)),
    st.builds(add, st.sampled_from(LIMITS), st.integers(-2, 2) | st.integers(-8000, 0)),
)


@st.composite
def snapshots(draw):
    """Up to three arrays and a text, which together are about as large as some limit."""
    size, random = draw(SIZES), np.random.default_rng(draw(st.integers(0, 9)))
    dtypes = draw(st.lists(st.sampled_from(DTYPES) | st.just("bool"), max_size=3))
    text = size if not dtypes else draw(st.sampled_from([0, size // 2]))
    fields = {"text": "x" * text}
    for number, dtype in enumerate(dtypes):
        count = (size - text) // len(dtypes) // np.dtype(dtype).itemsize
        values = random.integers(0, 2 if dtype == "bool" else 100, 2 * count).astype(dtype)
        columns = values[: count // 4 * 4].reshape(4, -1).T
        fields[f"array {number}"] = [values[:count], values[::2], columns][draw(st.integers(0, 2))]
    return Snapshot("kind", fields, 7)


def assert_same(got, sent):
    assert (got.kind, got.version, set(got.fields)) == (sent.kind, sent.version, set(sent.fields))
    for name, value in sent.fields.items():
        if isinstance(value, np.ndarray):
            np.testing.assert_array_equal(got.fields[name], value, strict=True)
            assert got.fields[name].flags.writeable and got.fields[name].flags.c_contiguous
        else:
            assert got.fields[name] == value


@contextmanager
def connected(buffer_bytes=None):
    """Ends that never wait: where they would, they raise, and so cannot hang a test."""
    ends = socket_pair()
    for end in ends:
        end.setblocking(False)
        if buffer_bytes:
            end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, buffer_bytes)
    with closing(Channel(ends[0])) as one, closing(Channel(ends[1])) as other:
        yield one, other


@pytest.fixture
def channels():
    with connected() as ends:
        yield ends


@settings(max_examples=150)
@given(st.lists(snapshots(), min_size=1, max_size=3), st.sampled_from([None, 4096, 30_000]))
def test_any_messages_cross_a_socket_without_waiting(messages, buffer_bytes):
    with connected(buffer_bytes) as (sender, receiver), connected(buffer_bytes) as (also, third):
        for sent in messages:
            sender.send(sent, also_to=[also])
            assert_same(third.receive(), sent)
            receiver.send(receiver.receive())
            assert_same(sender.receive(), sent)
        with pytest.raises(BlockingIOError):
            receiver.receive()


@pytest.mark.parametrize("dtype", DTYPES)
def test_every_size_beside_the_channel_s_limits_arrives(channels, dtype):
    sender, receiver = channels
    packing = 8 if dtype == "bool" else 1
    for size in SMALL_BYTES + 1, *packing * np.arange(SMALL_BYTES - 1024, SMALL_BYTES + 9, 8):
        sent = Snapshot("kind", {"array": np.ones(size // np.dtype(dtype).itemsize, dtype)})
        sender.send(sent)
        assert_same(receiver.receive(), sent)


@given(snapshots())
def test_any_message_can_be_packed_for_ray(sent):
    buffers = []  # as Ray does it: large ones apart, and read-only
    pickled = pickle.dumps(pack(sent), protocol=5, buffer_callback=buffers.append)
    assert_same(unpack(pickle.loads(pickled, buffers=map(bytes, buffers))), sent)


@given(st.lists(st.integers(1, 300), max_size=4))
def test_a_message_may_come_in_pieces(pieces):
    sent = Snapshot("kind", {"array": np.arange(200)})
    with connected() as (sender, tap), connected() as (relay, receiver):
        sender.send(sent)
        for piece in pieces:
            relay.socket.sendall(tap.socket.recv(piece))
            with pytest.raises(BlockingIOError):
                receiver.receive()
        relay.socket.sendall(tap.socket.recv(SMALL_BYTES))
        assert_same(receiver.receive(), sent)


@given(ARRAYS, st.booleans())
def test_an_array_arrives_as_kernels_need_it(array, transposed):
    array = array.T if transposed else array
    sent = Snapshot("kind", {"array": array, "count": np.int32(3), "bound": np.inf}, 7)
    got = unpack(pack(sent))
    np.testing.assert_array_equal(got.fields["array"], array, strict=True)
    assert got.fields["array"].flags.writeable and got.fields["array"].flags.c_contiguous
    assert (got.kind, got.version, got.fields["count"]) == ("kind", 7, 3)
    assert got.fields["bound"] == np.inf


def test_an_error_arrives_as_the_nearest_type_that_callers_know():
    class OwnLimitError(CannotContinueError):
        pass

    with pytest.raises(MemoryError) as numpys_own:
        np.empty(2**62, np.uint8)
    for error, kind in (
        (CannotContinueError("no time"), CannotContinueError),
        (OwnLimitError("no time"), CannotContinueError),
        (numpys_own.value, MemoryError),
    ):
        got = rebuilt(unpack(pack(report(error))), 0, "round 1")
        assert (type(got), str(got)) == (kind, str(error))


def test_later_messages_never_change_an_earlier_one(channels):
    sender, receiver = channels
    edge = SMALL_BYTES // 8
    sizes = [0, 10**6, 10**6, 2 * 10**6, edge + 1, edge, edge - 200, 10**6]
    sent = [np.random.default_rng(seed).random(size) for seed, size in enumerate(sizes)]
    got = []
    for array in sent:
        sender.send(Snapshot("kind", {"array": array}))
        got.append(receiver.receive().fields["array"])
    assert all(map(np.array_equal, sent, got))


def test_messages_of_one_kind_may_outgrow_the_memory_that_is_kept(channels):
    sender, receiver = channels
    for size in 10**6, 10**6, 2**26, 2**26 + 1, 10**5:
        array = np.full(size, size % 251, np.uint8)
        sender.send(Snapshot("kind", {"array": array}))
        assert np.array_equal(receiver.receive().fields["array"], array)


def test_large_plain_values_do_not_block_the_sender(channels):
    sender, receiver = channels
    sender.send(Snapshot("kind", {"text": "x" * 10**7}))
    assert receiver.receive().fields == {"text": "x" * 10**7}


def test_messages_leave_no_descriptor_open(channels):
    sender, receiver = channels
    before, kept = psutil.Process().num_fds(), []
    for kind in range(20):
        sender.send(Snapshot(str(kind), {"array": np.zeros(SMALL_BYTES)}))
        kept.append(receiver.receive())
    assert psutil.Process().num_fds() <= before


def test_a_closed_end_shows_on_receiving(channels):
    channels[1].close()
    channels[0].send(Snapshot("kind"))
    with pytest.raises(EOFError):
        channels[0].receive()
