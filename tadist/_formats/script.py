"""`file.py:name,key=value`: a model that the user's own code builds."""

import hashlib
import inspect
import os
import sys
from collections.abc import Callable
from dataclasses import replace
from types import ModuleType
from typing import Any

from tadist._errors import InputError
from tadist._formats.files import absolute, read_bytes
from tadist._model.environment import is_environment
from tadist._model.model import Model, altered
from tadist._model.simulator import SimulatedModel, simulated_model
from tadist._model.storage import OnDemand
from tadist._secrets import without_secrets
from tadist._user_code import SCRIPT_PREFIX, from_file


def run_script(path: str, name: str | None, parameters: dict[str, Any]) -> Model:
    model = script_object(path, name, parameters)
    if is_environment(model):
        from tadist._formats.environments import from_gymnasium

        with from_file(path):
            model = from_gymnasium(model)
    if isinstance(model, SimulatedModel):
        return replace(model, path=absolute(path))
    if not isinstance(model, Model) and hasattr(model, "step"):
        return simulated_model(model, path)
    if not isinstance(model, Model):
        raise InputError(
            f"{path}:{name} must give a tadist.Model, not {type(model).__name__}; "
            "make one with tadist.from_functions, from_arrays, from_table or from_simulator"
        )

    def later(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            with from_file(path):
                return function(*arguments)

        return call

    storage = model.storage
    if isinstance(storage, OnDemand):
        storage = replace(storage, build=later(storage.build))
    measures = {key: later(each) for key, each in model.measures.items()}
    labels = {key: later(each) for key, each in model.labels.items()}
    return altered(model, storage=storage, measures=measures, labels=labels)


def script_object(path: str, name: str | None, parameters: dict[str, Any]) -> Any:
    """What a file defines under this name; called with the parameters, if it can be called."""
    value = defined_in(path, name)
    if not callable(value):
        if parameters:
            raise InputError(f"{path}:{name} is not a function, so it takes no parameters")
        return value
    with from_file(path):
        signature = inspect.signature(value)
        try:
            signature.bind(**parameters)
        except TypeError as error:
            known = ", ".join(signature.parameters) or "none"
            raise InputError(f"{path}:{name}: {error}; its parameters are {known}") from None
        return value(**parameters)


def defined_in(path: str, name: str | None, has_run: bool = False) -> Any:
    """If the file `has_run` for a model, another run would make other classes than its states'."""
    module = sys.modules[_module_name(path)] if has_run else _execute(path)
    if not name or not hasattr(module, name):
        offered = [
            key
            for key, value in vars(module).items()
            if not key.startswith("_")
            and (isinstance(value, Model) or getattr(value, "__module__", "") == module.__name__)
        ]
        problem = f"{path} defines no {name}" if name else f"write {path}:NAME"
        raise InputError(f"{problem}; it defines {', '.join(offered) or 'no function or model'}")
    return getattr(module, name)


def _module_name(path: str) -> str:
    location = os.fsencode(without_secrets(absolute(path)))
    return SCRIPT_PREFIX + hashlib.sha256(location).hexdigest()[:12]


def _execute(path: str) -> ModuleType:
    """Run a file as a module that can import the files beside it."""
    source, location = read_bytes(path), without_secrets(absolute(path))
    module = ModuleType(_module_name(path))
    module.__file__ = location
    sys.modules[module.__name__] = module  # dataclasses look their module up
    with from_file(path):
        exec(compile(source, location, "exec"), vars(module))
    return module
