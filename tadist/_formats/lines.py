"""The lines of a model checker's text file, handled many at a time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tadist._arrays import Flags, Floats, Longs
from tadist._errors import InputError
from tadist._formats.archives import read_content
from tadist._formats.encodings import as_utf8
from tadist._formats.files import require_room
from tadist._formats.numerals import plain_numbers
from tadist._model.labels import shown

_SCAN_BYTES = 1 << 24


@dataclass(frozen=True)
class Lines:
    """Trimmed lines that are not empty."""

    name: str
    text: pa.Array
    numbers: Longs

    @classmethod
    def of(cls, text: bytes, name: str, start: int = 0) -> "Lines":
        """The lines of UTF-8 text, from the byte `start` on."""
        require_room(text.count(b"\n", start), name)
        raw = np.frombuffer(text, np.uint8)
        ends = [
            np.flatnonzero(raw[first : first + _SCAN_BYTES] == ord("\n")) + first + 1
            for first in range(start, len(raw), _SCAN_BYTES)
        ]
        bounds = np.concatenate([[start], *ends, [len(raw)]])
        buffers = [None, pa.py_buffer(bounds), pa.py_buffer(text)]
        lines = pa.Array.from_buffers(pa.large_string(), len(bounds) - 1, buffers)
        lines = pc.ascii_trim_whitespace(lines)
        filled = pc.not_equal(lines, "")
        numbers = np.flatnonzero(flags(filled)) + text.count(b"\n", 0, start) + 1
        return cls(name, lines.filter(filled), numbers)

    @classmethod
    def read(cls, path: str) -> "Lines":
        content = read_content(path)
        if isinstance(content, dict):
            raise InputError(f"{path} is an archive of {len(content)} files, not text")
        return cls.of(as_utf8(content, path)[0], path)

    def __len__(self) -> int:
        return len(self.text)

    def __getitem__(self, which: slice | Flags) -> "Lines":
        text = self.text[which] if isinstance(which, slice) else self.text.filter(which)
        return Lines(self.name, text, self.numbers[which])

    def line(self, index: int) -> str:
        return self.text[index].as_py() if index < len(self) else ""

    def start_with(self, prefix: str) -> Flags:
        return flags(pc.starts_with(self.text, prefix))

    def match(self, pattern: str) -> Flags:
        return flags(pc.match_substring_regex(self.text, pattern))

    def without(self, prefix: str) -> "Lines":
        unwanted = self.start_with(prefix)
        return self[~unwanted] if unwanted.any() else self

    def place(self, index: int) -> str:
        return f"{self.name}, line {self.numbers[index]}" if index < len(self) else self.name

    def refuse(self, faulty: Flags, cause: str) -> None:
        """Raise an error about the first of the faulty lines, if there is one."""
        if faulty.any():
            index = int(faulty.argmax())
            raise InputError(f"{self.place(index)}: {cause}: {shown(self.line(index))}")

    @cached_property
    def words(self) -> pa.Array:
        return pc.ascii_split_whitespace(self.text)

    def word(self, index: int, what: str | None = None) -> pa.Array:
        """A word of each line. If it is not said `what` it is, it may be missing, and is null."""
        words = element(self.words, index)
        if what and words.null_count:
            self.refuse(flags(words.is_null()), f"the {what} is missing")
        return words

    def indices(self, words: pa.Array | int, what: str) -> Longs:
        """A word for each line, or each line's word at this position, as a number from 0 up."""
        text = self.word(words, what) if isinstance(words, int) else words
        plain = pc.and_(pc.ascii_is_decimal(text), pc.less(pc.binary_length(text), 19))
        self.refuse(~flags(plain), f"the {what} is not a whole number from 0 up")
        return text.cast(pa.int64()).to_numpy()

    def values(self, words: pa.Array | int, what: str) -> Floats:
        """Like `indices`, for decimal numbers and fractions."""
        text = self.word(words, what) if isinstance(words, int) else words
        try:
            return plain_numbers(text)
        except pa.ArrowInvalid:
            self.refuse(flags(pc.starts_with(text, "[")), "interval models are not supported")
        coded = text.dictionary_encode()
        values = np.array([_fraction(each) for each in coded.dictionary.to_pylist()], float)
        values = values[coded.indices.to_numpy()]
        symbolic = pc.match_substring_regex(text, r"^[\w.+*/^()-]*[a-df-zA-DF-Z][\w.+*/^()-]*$")
        if (np.isnan(values) & flags(symbolic)).any():
            cause = f"the {what} is not a number, and parametric models are not supported"
            self.refuse(np.isnan(values) & flags(symbolic), cause)
        self.refuse(np.isnan(values), f"the {what} is not a number")
        return values


def _fraction(text: str) -> float:
    above, slash, below = text.partition("/")
    try:
        return int(above) / int(below) if slash else float(text.replace("_", "?"))
    except (ValueError, ArithmeticError):
        return np.nan


def flags(mask: pa.Array) -> Flags:
    return mask.fill_null(False).to_numpy(zero_copy_only=False)


def element(lists: pa.Array, index: int) -> pa.Array:
    """Each list's item at this position, or null."""
    bounds = lists.offsets.to_numpy()
    at = bounds[:-1] + index
    return lists.values.take(pa.array(at, mask=at >= bounds[1:]))
