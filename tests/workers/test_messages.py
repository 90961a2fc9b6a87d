"""Snapshots, and their way between processes."""

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from tadist._coordinator.method import CannotContinueError
from tadist._exchange.snapshot import Snapshot
from tadist.workers._failures import rebuilt, report
from tadist.workers._local.channel import SMALL_BYTES, Channel, socket_pair
from tadist.workers._ray.actor import pack, unpack

ARRAYS = arrays.arrays(
    st.sampled_from(["bool", "uint8", "int32", "int64", "uint64", "float32", "float64"]),
    arrays.array_shapes(min_dims=0, max_dims=3, min_side=0),
)


@pytest.fixture
def channels():
    ends = [Channel(end) for end in socket_pair()]
    yield ends
    for end in ends:
        end.close()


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
