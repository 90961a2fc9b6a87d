"""Ever smaller chains, each of whose states is an aggregate of neighbours in the one before."""

import numpy as np
from scipy.sparse import csr_array

from tadist._arrays import Floats, Ints, Longs
from tadist._kernels import kernel

_WEAK = 0.25  # of a state's heaviest transition; it is not paired along a lighter one


def aggregated(chain: csr_array, closed_class: Ints, most: int) -> tuple[Ints, csr_array, Ints]:
    """Pair the states until `most` are left, or about one of each class.

    Returns each state's aggregate, and the aggregates' chain and classes. Chains have no loops.
    """
    aggregate = np.arange(len(closed_class), dtype=np.int32)
    while (size := len(closed_class)) > most:
        rows = chain.indptr.astype(np.int64), chain.indices.astype(np.int32, copy=False), chain.data
        pair = np.full(size, -1, np.int32)
        count = _pair(*rows, pair)
        if count > 0.8 * size:  # few transitions stay on this worker, so any pairs must do
            order = np.argsort(closed_class, kind="stable")
            starts = np.diff(closed_class[order], prepend=-2) > 0
            pair[order] = np.cumsum(starts | (np.arange(size) % 2 == 0)) - 1
            count = int(pair.max()) + 1
        if count > 0.9 * size:
            break
        classes, closed_class = closed_class, np.empty(count, np.int32)
        closed_class[pair] = classes
        aggregate, chain = pair[aggregate], lumped(chain, pair, count)
    return aggregate, chain, closed_class


def lumped(chain: csr_array, aggregate: Ints, count: int) -> csr_array:
    """The weights between aggregates are the sums of those between their states."""
    size, target = len(aggregate), aggregate.take(chain.indices)
    between = chain.data * (target != np.repeat(aggregate, np.diff(chain.indptr)))
    members = csr_array(
        (np.ones(size), aggregate, np.arange(size + 1, dtype=chain.indptr.dtype)), (size, count)
    )
    return members.T.tocsr() @ csr_array((between, target, chain.indptr), (size, count))


def thinned(chain: csr_array, share: float) -> csr_array:
    """Without a `share` of the flow that goes both ways.

    A chain of aggregates drifts as the states do, but diffuses faster, so that its corrections
    would fall short.
    """
    return chain - share * chain.minimum(chain.T)


@kernel
def _pair(start: Longs, column: Ints, weight: Floats, pair: Ints) -> int:
    """Each state takes its heaviest free successor, or else joins its heaviest one."""
    count = 0
    for state in range(len(pair)):
        if pair[state] >= 0:
            continue
        free = heaviest = state
        free_weight = most = 0.0
        for entry in range(start[state], start[state + 1]):
            if weight[entry] > most:
                heaviest, most = column[entry], weight[entry]
            if weight[entry] > free_weight and pair[column[entry]] < 0:
                free, free_weight = column[entry], weight[entry]
        if free_weight >= _WEAK * most:
            pair[state] = pair[free] = count
            count += 1
        else:
            pair[state] = pair[heaviest]
    return count
