"""Models whose states and actions are known, and whose probabilities are not."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from tadist._arrays import offsets
from tadist._errors import InputError
from tadist._model.labels import labels_of
from tadist._model.model import Model
from tadist._model.rows import Part, Rows


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class UnknownModel(Model):
    def _action_chunks(self) -> Iterator[tuple[int, Part]]:
        return super()._chunks()

    def _chunks(self) -> NoReturn:
        raise InputError(
            f"{self.name} has no transition probabilities, and gives only sample paths; "
            "learn its policy with --method sample-path"
        )

    def _take(self, states: np.ndarray) -> NoReturn:
        self._chunks()


def actions_only(actions: Sequence[Sequence[Hashable]]) -> Part:
    """Rows with each state's choices, and no transitions."""
    coded = labels_of([action for own in actions for action in own]).dictionary_encode()
    choices = len(coded)
    rows = Rows(
        offsets(np.array([len(own) for own in actions])),
        np.zeros(choices + 1, np.int64),
        np.zeros(0, np.int32),
        np.zeros(0),
        np.zeros(choices),
        np.ones(choices),
    )
    return Part(rows, np.array(coded.indices, np.int32), coded.dictionary)
