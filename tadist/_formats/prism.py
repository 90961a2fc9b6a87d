"""PRISM's explicit files: .tra with .srew, .trew, .lab and .sta beside it, or all in one .pexp."""

import re
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tadist._arrays import owners
from tadist._errors import InputError
from tadist._formats.explicit import check_count, choose_reward, coordinate_table, unsupported
from tadist._formats.lines import Lines, element, flags
from tadist._formats.listing import ListedModel, Listing, companions
from tadist._model.model import Model

_SECTION = r"^#\s*(Transitions( \(.*\))?|States|Labels|Observations|(State|Transition) rewards)$"
_STRUCTURE = r"^#\s*Reward structure"
_REWARD_FILE = r"(\d*)\.(?:(srew|rews)|trew|rewt)"


@dataclass
class _Structure:
    """A reward structure: its state rewards and its transition rewards, which add up."""

    name: str
    number: str
    parts: dict[str, Lines] = field(default_factory=dict)


def read_prism(text: bytes, path: str, reward: str | None, maximize: bool) -> Model:
    sections, structures = _split_sections(Lines.of(text, path))
    if "Transitions" not in sections:
        raise InputError(f"{path} holds no transitions; name the .tra file that goes with it")
    if len(sections) == 1 and not structures:
        files = companions(path)
        for title, ending in (("Labels", ".lab"), ("States", ".sta")):
            if ending in files:
                sections[title] = Lines.read(files[ending]).without("#")
        structures = _structures_in_files(files)
    listed, chain = _transitions(sections.pop("Transitions"))
    if "Labels" in sections:
        _read_initial_state(sections["Labels"], listed)
    if "States" in sections:
        listed.explicit.coordinates = _variables(sections["States"], listed.explicit.states)
    names = [structure.name or structure.number for structure in structures]
    if reward not in names:
        reward = {each.number: name for each, name in zip(structures, names, strict=True)}.get(
            reward or "", reward
        )
    if (chosen := choose_reward(path, names, reward)) is not None:
        _add_rewards(structures[chosen], listed, chain)
    return listed.explicit.model(maximize)


def _split_sections(lines: Lines) -> tuple[dict[str, Lines], list[_Structure]]:
    """A file without titles is all transitions."""
    comments = np.flatnonzero(lines.start_with("#"))
    titled = lines.text.take(comments)
    marks = comments[flags(pc.match_substring_regex(titled, f"{_SECTION}|{_STRUCTURE}"))].tolist()
    sections: dict[str, Lines] = {}
    structures: list[_Structure] = []
    name = ""
    for start, stop in zip([-1, *marks], [*marks, len(lines)], strict=True):
        title = lines.line(start).lstrip("# \t") if start >= 0 else "Transitions"
        body = lines[start + 1 : stop].without("#")
        if title.startswith("Reward structure"):
            name = _structure_name(title)
        elif title.endswith("rewards"):
            if not structures or structures[-1].name != name or title in structures[-1].parts:
                structures.append(_Structure(name, str(len(structures) + 1)))
            structures[-1].parts[title] = body
        elif len(body):
            title, _, kind = title.partition(" ")
            if kind not in ("", "(MDP)", "(DTMC)"):
                raise unsupported(lines.name, kind[1:-1])
            if sections.setdefault(title, body) is not body:
                raise InputError(f"{lines.place(start)}: there is a second section {title}")
    return sections, structures


def _structure_name(comment: str) -> str:
    match = re.search(r'Reward structure:?\s*"(.*)"', comment)
    return match[1] if match else ""


def _structures_in_files(files: dict[str, str]) -> list[_Structure]:
    structures: dict[str, _Structure] = {}
    for ending, path in files.items():
        if match := re.fullmatch(_REWARD_FILE, ending):
            lines = Lines.read(path)
            structure = structures.setdefault(match[1], _Structure("", match[1] or "0"))
            name = _structure_name("\n".join(lines.text[:5].to_pylist()))
            if name and structure.name and name != structure.name:  # exported one at a time
                structure = structures.setdefault(ending, _Structure(name, structure.number))
            structure.name = structure.name or name
            title = "State rewards" if match[2] else "Transition rewards"
            structure.parts[title] = lines.without("#")
    return list(structures.values())


def _counts(lines: Lines, *lengths: int) -> list[int]:
    """The header of a section."""
    words = lines.line(0).split()
    if len(words) not in lengths or not all(re.fullmatch(r"[0-9]{1,30}", word) for word in words):
        raise InputError(f"{lines.place(0)}: expected a line of {lengths[-1]} counts")
    return [int(word) for word in words]


def _transitions(lines: Lines) -> tuple[ListedModel, bool]:
    if len(lines.line(0).split()) == 4:
        raise unsupported(lines.name, "pomdp")
    counts = _counts(lines, 2, 3)
    chain = len(counts) == 2
    body = lines[1:]
    initial = body[body.start_with("-")]
    listing = _listing(body.without("-"), "probability", chain)
    listed = ListedModel(listing, counts[0])
    check_count(lines.name, "transitions", counts[-1], len(listing.lines))
    if not chain:
        check_count(lines.name, "choices", counts[1], listed.explicit.choices)
    listed.start_in(initial, initial.word(1 if chain else 2, "initial state"))
    return listed, chain


def _listing(lines: Lines, what: str, chain: bool) -> Listing:
    first = lines.line(0).split()
    if len(first) == 1 or (len(first) > 1 and ":" in first[1]):
        return _row_listing(lines, what)
    return Listing.parse(lines, what, chain=chain, named=what == "probability")


def _row_listing(lines: Lines, what: str) -> Listing:
    """The row form has one line for each choice: `state value:target ... [action]`."""
    state = lines.indices(0, "state")
    lines.refuse(np.diff(state, prepend=0) < 0, "the states must ascend")
    choice = np.arange(len(state)) - np.searchsorted(state, state)
    words, bounds = lines.words.values, lines.words.offsets.to_numpy()
    paired = flags(pc.match_substring(words, ":"))
    line = owners(bounds)[paired]
    last = bounds[1:] - 1
    named = ~paired[last] & (last > bounds[:-1])
    entries = np.bincount(line, minlength=len(lines))
    lines.refuse(entries + named + 1 != np.diff(bounds), f"expected {what}:target")
    own = Lines(lines.name, words.filter(paired), lines.numbers[line])
    pairs = pc.split_pattern(own.text, ":", max_splits=1)
    return Listing(
        own,
        state[line],
        choice[line],
        own.indices(element(pairs, 1), "target state"),
        own.values(element(pairs, 0), what),
        words.take(pa.array(last, mask=~named)).take(line),
    )


def _add_rewards(structure: _Structure, listed: ListedModel, chain: bool) -> None:
    model = listed.explicit
    for title, lines in structure.parts.items():
        by_state = title == "State rewards"
        *sizes, count = _counts(lines, 2 if by_state or chain else 3)
        if sizes != [model.states, model.choices][: len(sizes)]:
            raise InputError(
                f"{lines.place(0)}: these rewards are not for {model.name}, which has "
                f"{model.states:,} states and {model.choices:,} choices"
            )
        if by_state:
            check_count(lines.name, "state rewards", count, len(lines) - 1)
            listed.add_state_rewards(lines[1:])
        else:
            rewards = _listing(lines[1:], "reward", chain)
            check_count(lines.name, "transition rewards", count, len(rewards.lines))
            listed.add_transition_rewards(rewards)


def _read_initial_state(lines: Lines, listed: ListedModel) -> None:
    if match := re.search(r'([0-9]+)="init"', lines.line(0)):
        body = lines[1:]
        initial = body[body.match(rf":(.*\s)?{match[1][:30]}(\s|$)")]
        listed.start_in(initial, element(pc.split_pattern(initial.text, ":"), 0))


def _variables(lines: Lines, states: int) -> pa.Table | None:
    names = [name.strip() for name in lines.line(0).strip("()").split(",")]
    halves = pc.split_pattern(lines.text[1:], ":", max_splits=1)
    numbers = pa.array(np.arange(states)).cast(pa.large_string())
    if not element(halves, 0).equals(numbers):
        return None
    values = pc.split_pattern(pc.utf8_trim(element(halves, 1).fill_null(""), "() "), ",")
    if len(values.values) != states * len(names):
        return None
    return coordinate_table(names, [element(values, index) for index in range(len(names))])
