"""mdpsolver's pair of tables: transitions in one file, and `state,action,reward` beside it."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from tadist._arrays import Longs
from tadist._errors import InputError
from tadist._formats.archives import read_content
from tadist._formats.delimited import find_header
from tadist._formats.encodings import as_utf8
from tadist._formats.files import beside, kind_of, neighbours, read_bytes
from tadist._formats.headers import Wanted
from tadist._formats.tables import table_in_content
from tadist._model.labels import distinct, positions, shown
from tadist._model.model import Model
from tadist._model.storage import Held
from tadist._model.transitions import Table, model_from_transitions

TRANSITIONS = Wanted(("state", "action", "next_state"), ("probability",))
REWARDS = Wanted(("state", "action"), ("cost|reward",))
_TABLE_NAME = r"(?i)\.(csv|tsv|txt)(\.gz)?$"
_ROLE_WORDS = r"(?i)trans?(ition)?s?|prob(abilit(y|ies))?s?|mat(rix)?|rew(ard)?s?|costs?|[\W_]"
_PEEK_BYTES = 1 << 14
_MAX_NEIGHBOURS = 1000


def role_of(text: bytes) -> Wanted | None:
    """Which half of a pair this text is: its header has those columns and no other."""
    for wanted in (TRANSITIONS, REWARDS):
        header = [cell for cell in find_header(text[:_PEEK_BYTES], wanted)[2] if cell.strip()]
        if len(header) == len(wanted.required) and not wanted.missing(header):
            return wanted
    return None


def read_pair(content: bytes, path: str, role: Wanted, reward: str | None, maximize: bool) -> Model:
    """Either file may be named. `reward` names the file of rewards where several fit."""
    own = table_in_content(content, path, role)
    other_role = REWARDS if role is TRANSITIONS else TRANSITIONS
    if reward is not None and role is REWARDS:
        raise InputError(f"{path} holds the rewards already; leave out --reward")
    other_path = beside(path, reward) if reward is not None else _partner(path, other_role)
    other = table_in_content(read_content(other_path), other_path, other_role)
    transitions, rewards = (own, other) if role is TRANSITIONS else (other, own)
    model = model_from_transitions(_joined(transitions, rewards), maximize)
    return replace(model, name=path, storage=Held(model.storage.whole, companion=other_path))


def _partner(path: str, role: Wanted) -> str:
    own, others = neighbours(path) if kind_of(path) else (path, [])
    tables = [name for name in others if re.search(_TABLE_NAME, name)]
    tables.sort(key=lambda name: _subject(name) != _subject(own))
    roles = {name: _role_of_file(beside(path, name)) for name in tables[:_MAX_NEIGHBOURS]}
    taken = {_subject(name) for name, each in roles.items() if each not in (role, None)}
    fitting = [name for name, each in roles.items() if each is role]
    namesakes = [name for name in fitting if _subject(name) == _subject(own)]
    found = namesakes or [name for name in fitting if _subject(name) not in taken]
    if len(found) == 1:
        return beside(path, found[0])
    if role is TRANSITIONS:
        raise InputError(
            f"{path} has no columns next_state and probability; if it holds mdpsolver's rewards, "
            "name the file of transitions"
        )
    if found:
        raise InputError(
            f"several files beside {path} could hold its rewards; choose with --reward: "
            + ", ".join(map(shown, found[:20]))
        )
    raise InputError(
        f"{path} has no column cost or reward, and no file beside it has just the columns "
        "state, action, reward"
    )


def _subject(name: str) -> str:
    """What is left of `queue_rewards.csv` without its role: `queue`."""
    return re.sub(_ROLE_WORDS, "", re.sub(_TABLE_NAME, "", name)).lower()


def _role_of_file(path: str) -> Wanted | None:
    try:
        head = read_content(path) if path.endswith(".gz") else read_bytes(path, _PEEK_BYTES)
        return role_of(as_utf8(head, path)[0]) if isinstance(head, bytes) else None
    except InputError:
        return None


def _joined(transitions: Table, rewards: Table) -> Table:
    for table in (transitions, rewards):
        if not len(table):
            raise InputError(f"{table.name} has no rows")
    states, actions = distinct(transitions["state"]), distinct(transitions["action"])

    def keys(table: Table) -> Longs:
        state, action = positions(table["state"], states), positions(table["action"], actions)
        return np.where((state < 0) | (action < 0), -1, state * np.int64(len(actions)) + action)

    def refuse(table: Table, faulty: np.ndarray, cause: str) -> None:
        if faulty.any():
            row = int(faulty.argmax())
            pair = f"state {shown(table['state'][row])}, action {shown(table['action'][row])}"
            raise InputError(f"{table.place(row)}: {pair} {cause}")

    listed, entry = np.unique(keys(rewards), return_inverse=True)
    refuse(rewards, listed[entry] < 0, f"is not in {transitions.name}")
    refuse(rewards, np.bincount(entry)[entry] > 1, "is listed twice")
    found = positions(pa.array(keys(transitions)), pa.array(listed))
    refuse(transitions, found < 0, f"has no reward in {rewards.name}")
    unused = np.bincount(found, minlength=len(listed)) == 0
    refuse(rewards, unused[entry], f"is not in {transitions.name}")
    word = "reward" if "reward" in rewards else "cost"
    values = rewards[word][np.argsort(entry)][found]
    return replace(transitions, columns=transitions.columns | {word: values})
