"""Exact, distributed solution of average-cost Markov decision processes by time aggregation.

Everything public is named here or in `tadist.workers`. Names load on first use, so that
`tadist --help` does not wait for NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tadist._analysis.chain import InducedChain as InducedChain
    from tadist._api.embedded_chain import EmbeddedChain as EmbeddedChain
    from tadist._api.embedded_chain import embedded_chain as embedded_chain
    from tadist._api.resume import resume as resume
    from tadist._api.save import save as save
    from tadist._api.solve import solve as solve
    from tadist._api.verify import Verification as Verification
    from tadist._api.verify import verify as verify
    from tadist._core.events import Notice as Notice
    from tadist._core.events import RoundFinished as RoundFinished
    from tadist._core.events import Started as Started
    from tadist._core.progress import HistoryEntry as HistoryEntry
    from tadist._core.result import Result as Result
    from tadist._errors import InputError as InputError
    from tadist._errors import RunError as RunError
    from tadist._errors import TadistError as TadistError
    from tadist._formats.environments import from_gymnasium as from_gymnasium
    from tadist._formats.load import load as load
    from tadist._formats.model_table import from_ranges as from_ranges
    from tadist._formats.model_table import from_table as from_table
    from tadist._gallery import example as example
    from tadist._learning.live.learner import Learner as Learner
    from tadist._learning.logs.learn import learn as learn
    from tadist._model.arrays import from_arrays as from_arrays
    from tadist._model.arrays import from_quantecon as from_quantecon
    from tadist._model.events import from_events as from_events
    from tadist._model.functions import from_functions as from_functions
    from tadist._model.grid import from_grid as from_grid
    from tadist._model.model import Model as Model
    from tadist._model.simulator import from_simulator as from_simulator
    from tadist._model.terminals import END as END
    from tadist._sweep.api import Sweep as Sweep
    from tadist._sweep.api import sweep as sweep

__version__ = "0.1.0"

_HOMES = {
    "END": "_model.terminals",
    "EmbeddedChain": "_api.embedded_chain",
    "HistoryEntry": "_core.progress",
    "InducedChain": "_analysis.chain",
    "InputError": "_errors",
    "Learner": "_learning.live.learner",
    "Model": "_model.model",
    "Notice": "_core.events",
    "Result": "_core.result",
    "RoundFinished": "_core.events",
    "RunError": "_errors",
    "Started": "_core.events",
    "Sweep": "_sweep.api",
    "TadistError": "_errors",
    "Verification": "_api.verify",
    "embedded_chain": "_api.embedded_chain",
    "example": "_gallery",
    "from_arrays": "_model.arrays",
    "from_events": "_model.events",
    "from_functions": "_model.functions",
    "from_grid": "_model.grid",
    "from_gymnasium": "_formats.environments",
    "from_quantecon": "_model.arrays",
    "from_ranges": "_formats.model_table",
    "from_simulator": "_model.simulator",
    "from_table": "_formats.model_table",
    "learn": "_learning.logs.learn",
    "load": "_formats.load",
    "resume": "_api.resume",
    "save": "_api.save",
    "solve": "_api.solve",
    "sweep": "_sweep.api",
    "verify": "_api.verify",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "workers":
        return import_module("tadist.workers")
    if name not in _HOMES:
        raise AttributeError(f"module 'tadist' has no attribute {name!r}")
    return getattr(import_module(f"tadist.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(_HOMES)
