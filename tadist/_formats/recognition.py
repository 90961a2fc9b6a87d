"""Telling the formats of model files apart by their content."""

from tadist._formats.archives import read_content
from tadist._formats.files import reading
from tadist._formats.headers import Wanted
from tadist._formats.tables import table_in_content
from tadist._model.model import Model
from tadist._model.transitions import model_from_transitions

MODEL_TABLE = Wanted(
    ("state", "action", "next_state"),
    ("probability|rate", "cost|reward", "duration"),
    ("duration",),
)


def read_model(path: str, choices: dict[str, str]) -> Model:
    with reading(path):
        table = table_in_content(read_content(path), path, MODEL_TABLE)
        return model_from_transitions(table, "maximize" in choices)
