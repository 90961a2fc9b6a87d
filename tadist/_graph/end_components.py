"""Maximal end components: the sets of states in which some policy can stay for ever."""

import numpy as np
from scipy.sparse import csr_array

from tadist._arrays import Flags, Ints, Longs, offsets, owners
from tadist._graph.components import strong_components
from tadist._kernels import kernel, load_kernels
from tadist._model.rows import Rows


def end_components(rows: Rows) -> tuple[Ints, Flags]:
    """Each state's component, or -1 outside all; and which choices stay within theirs."""
    load_kernels("tadist._graph.components", __name__)
    lengths = np.diff(rows.row_start)
    owner = owners(rows.choice_start, np.int32)
    choice, source = owners(rows.row_start), np.repeat(owner, lengths)
    moves = np.zeros(len(lengths), bool)
    moves[choice[rows.successor != source]] = True
    shape = (len(lengths), rows.states)
    entering = csr_array((rows.weight, rows.successor, rows.row_start), shape=shape).tocsc()
    entering_start, entering_choice = entering.indptr.astype(int), entering.indices.astype(int)

    stays = np.ones(len(lengths), bool)
    while True:
        start = offsets(lengths * stays)[rows.choice_start]
        number = strong_components(start[:-1], start[1:], rows.successor[stays[choice]]).number
        leaving = choice[stays[choice] & (number[source] != number[rows.successor])]
        if not len(leaving):
            break
        stays[leaving] = False
        movers = np.bincount(owner[stays & moves], minlength=rows.states)
        stuck = np.concatenate([np.flatnonzero(movers == 0), np.empty(rows.states, int)])
        count = len(stuck) - rows.states
        _cut_off(entering_start, entering_choice, owner, movers, stuck, count, stays)

    inside = np.bincount(owner[stays], minlength=rows.states) > 0
    component = np.full(rows.states, -1, np.int32)
    component[inside] = np.unique(number[inside], return_inverse=True)[1]
    return component, stays


@kernel
def _cut_off(
    entering_start: Longs,
    entering_choice: Longs,
    owner: Ints,
    movers: Longs,
    stuck: Longs,
    count: int,
    stays: Flags,
) -> None:
    """A state that cannot move on is no way round for others. This spares a search per state."""
    while count:
        count -= 1
        state = stuck[count]
        for entry in range(entering_start[state], entering_start[state + 1]):
            choice = entering_choice[entry]
            if stays[choice] and owner[choice] != state:
                stays[choice] = False
                movers[owner[choice]] -= 1
                if movers[owner[choice]] == 0:
                    stuck[count] = owner[choice]
                    count += 1
