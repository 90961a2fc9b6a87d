"""Storm's explicit files: .tra with .lab and .rew files beside it."""

import re
from collections import defaultdict

import pyarrow as pa

from tadist._errors import InputError
from tadist._formats.explicit import choose_reward, unsupported
from tadist._formats.lines import Lines
from tadist._formats.listing import ListedModel, Listing, companions
from tadist._model.model import Model

# model.state.rew, model.flips.trans.rew, model.rew, model.srew
_REWARD_FILE = r"(?:\.(.*?))??(?:[._-](?:state|trans|transition)s?)?\.[st]?rew"


def read_storm(text: bytes, path: str, reward: str | None, maximize: bool) -> Model:
    lines = Lines.of(text, path)
    kind = lines.line(0).lower()
    if kind not in ("mdp", "dtmc"):
        raise unsupported(path, kind)
    if len(lines) == 1:
        raise InputError(f"{path} has no transitions")
    listing = Listing.parse(lines[1:], "probability", chain=kind == "dtmc")
    listed = ListedModel(listing, int(max(listing.state.max(), listing.target.max())) + 1)
    listed.explicit.action_names = pa.array(listed.choice_numbers).cast(pa.string())
    files = companions(path)
    if ".lab" in files:
        labels = Lines.read(files[".lab"])
        initial = labels[labels.match(r"^\d+\s(.*\s)?init(\s|$)")]
        listed.start_in(initial, initial.word(0))
    structures = defaultdict(list)
    for ending, reward_path in files.items():
        if match := re.fullmatch(_REWARD_FILE, ending):
            structures[match[1] or "default"].append(reward_path)
    names = list(structures)
    if (chosen := choose_reward(path, names, reward and reward.lower())) is not None:
        for reward_path in structures[names[chosen]]:
            _add_rewards(Lines.read(reward_path), listed, kind == "dtmc")
    return listed.explicit.model(maximize)


def _add_rewards(lines: Lines, listed: ListedModel, chain: bool) -> None:
    """The number of columns tells state rewards from transition rewards."""
    if not lines.line(0)[:1].isdigit():
        lines = lines[1:]
    if len(lines.line(0).split()) == 2:
        lines.refuse(lines.match(r"^\S+\s+\S+\s"), "expected a state and its reward")
        listed.add_state_rewards(lines)
    else:
        listed.add_transition_rewards(Listing.parse(lines, "reward", chain=chain))
