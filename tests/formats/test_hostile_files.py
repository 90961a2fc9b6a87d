"""Damaged and oversized files give a model or a clear error, and nothing else."""

import gzip
import io
import os
import random
import re
import subprocess
import sys
import zipfile

import pyarrow as pa
import pytest
from formats.samples import DRN, assert_sound, file_sets, save, tar, text, umb_members

import tadist
from tadist._formats.assignments import read_blocks, read_policy

ROUNDS = int(os.environ.get("TADIST_FUZZ_ROUNDS", 120))
TOKENS = [
    *(b"", b"0", b"1", b"2", b"-1", b"1.0", b"1e400", b"nan", b"inf", b"-inf", b"1/0", b"0,5"),
    *(b"9" * digits for digits in (9, 18, 19, 5000)),
    *(
        b"null",
        b"true",
        b"[]",
        b"{}",
        b'""',
        b"state",
        b"action",
        b"init",
        b"\xc2\xa0",
        b"\xd9\xa3",
    ),
    *(bytes([byte]) for byte in b"\n\r\t\0\xff ,;:\"'#[]{}%/@-=&"),
]

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]


def mutated(data, chance):
    data = data.encode() if isinstance(data, str) else data
    for _ in range(chance.choice([1, 1, 2, 4])):
        pattern = chance.choice([rb"[\w.#-]+|[^\w]", rb"[^\n]*\n|[^\n]+", rb"(?s)."])
        pieces = re.findall(pattern, data) or [b""]
        at, other = chance.randrange(len(pieces)), chance.choice(pieces)
        token = chance.choice(TOKENS)
        if chance.random() < 0.05:
            del pieces[at:]
        else:
            choices = [token, token, token + pieces[at], other, other + pieces[at], b""]
            pieces[at] = chance.choice([*choices, chance.randbytes(len(pieces[at]))])
        data = b"".join(pieces)
    return data


def load_or_refuse(path):
    try:
        model = tadist.load(path).held()
    except tadist.InputError as error:
        assert path.parent.name in str(error)
    else:
        assert_sound(model)


@pytest.mark.parametrize("form", file_sets())
def test_fuzzed_models(form, tmp_path):
    chance, files = random.Random(form), file_sets()[form]
    for _ in range(ROUNDS):
        name = chance.choice([next(iter(files)), *files])
        load_or_refuse(save(tmp_path, files | {name: mutated(files[name], chance)}))


def test_fuzzed_members_of_umb(tmp_path):
    chance, members = random.Random(0), umb_members(rational=True)
    for _ in range(3 * ROUNDS):
        name = chance.choice(["index.json", chance.choice(list(members))])
        archive = tar(members | {name: mutated(members[name], chance)})
        load_or_refuse(save(tmp_path, {"m.umb": archive}))


@pytest.mark.parametrize(("read", "column"), [(read_policy, "action"), (read_blocks, "block")])
def test_fuzzed_policies_and_blocks(read, column, tmp_path):
    chance, model = random.Random(column), tadist.load(save(tmp_path, {"m.csv": text()}))
    for _ in range(ROUNDS):
        path = save(tmp_path, {"t.csv": mutated(f"state,{column}\n0,0\n1,1\n2,0\n", chance)})
        try:
            found = read(model, path)
        except tadist.InputError as error:
            assert "t.csv" in str(error)
        else:
            assert len(found) == 3
            assert 0 <= found.min() <= found.max() <= 2


def zip_that_claims_too_much():
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("[Content_Types].xml", "")
        archive.filelist[0].file_size = 10**12
    return buffer.getvalue()


CAPPED = """
import resource, sys, tadist, tadist._formats.recognition, psutil
cap = psutil.Process().memory_info().vms + (3 << 30)
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for path in sys.argv[1:]:
    try:
        print(tadist.load(path).states.to_pylist())
    except tadist.InputError as error:
        print(error)
"""


def arrow_of_empty_rows(count):
    batch, sink = pa.record_batch({"state": pa.nulls(count // 1000)}), pa.BufferOutputStream()
    with pa.ipc.new_file(sink, batch.schema) as writer:
        for _ in range(1000):
            writer.write_batch(batch)
    return sink.getvalue().to_pybytes()


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
def test_large_claims_are_refused_under_a_memory_cap(tmp_path):
    zeros = bytes(1 << 24)
    cases = {
        "a.tra": (f"{10**12} 1 1\n0 0 0 1\n", "claims 1,000,000,000,000 states"),
        "b.tra": (f"{2 * 10**9} 1 1\n0 0 0 1\n", "but has 1 transitions"),
        "c.tra": (f"1 {10**12} {10**12}\n0 0 0 1\n", "declares 1,000,000,000,000"),
        "d.tra": (f"mdp\n0 0 {10**12} 1\n", "claims 1,000,000,000,001 states"),
        "e.drn": (DRN.replace("states\n3", f"states\n{10**12}"), "the limit is"),
        "f.umb": (tar(umb_members(**{"#states": 10**12})), "the limit is"),
        "g.umb": (tar(umb_members(**{"#branches": 10**12})), "the index implies"),
        "h.gz": (gzip.compress(zeros) * 600, "expands beyond the limit"),
        "i.gz": (gzip.compress(gzip.compress(zeros) * 600), "expands beyond the limit"),
        "j.zst": (pa.compress(zeros, "zstd", asbytes=True) * 600, "expands beyond the limit"),
        "k.xlsx": (zip_that_claims_too_much(), "expands beyond the limit"),
        "l.csv": (text([(0, 0, 10**15, 1, 0), (10**15, 10**15, 0, 1, 0)]), f"[0, {10**15}]"),
        "m.arrow": (arrow_of_empty_rows(10**9), "1,000,000,000 rows need over"),
    }
    save(tmp_path, {name: content for name, (content, _) in cases.items()})
    printed = subprocess.check_output(
        [sys.executable, "-c", CAPPED, *cases], cwd=tmp_path, text=True
    )
    for line, (_, cause) in zip(printed.splitlines(), cases.values(), strict=True):
        assert cause in line
