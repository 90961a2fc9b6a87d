"""A key in a URI is used, and neither shown nor stored."""

import json
import traceback
from pathlib import Path

import pytest
from commands import WALK_ETA, call, call_json, contents
from s3_server import KEY_ID, SECRET

import tadist
from tadist._formats.files import with_key_of
from tadist._runs import checkpoint
from tadist._secrets import without_secrets


def assert_clean(*texts):
    for text in texts:
        assert "hush" not in str(text) and KEY_ID not in str(text)


@pytest.mark.parametrize(
    ("text", "public"),
    [
        ("s3://id:hush@b/m.csv", "s3://b/m.csv"),
        ("s3://id:12/hush+?#@b/m.csv: no such file", "s3://b/m.csv: no such file"),
        ("'S3://id:hush@hush@b/a@b'", "'S3://b/a@b'"),
        ("s3://id:hush hush@b/m.csv", "s3://b/m.csv"),
        ("fsspec+https://hush@host/m.csv", "fsspec+https://host/m.csv"),
        ("s3://b/my m.csv?token=hu,sh&region=x&y=hush: why", "s3://b/my m.csv?region=x: why"),
        ("s3://b/m?endpoint_override=u:hush@h:90", "s3://b/m?endpoint_override=h:90"),
        ("abfs://box:hush@acc.net/m?sv=1&sig=hush#reward=r", "abfs://box@acc.net/m#reward=r"),
        ("m.py:f,a=gs://b/a?sig=hush,b=s3://i:hush@b/c,n=3", "m.py:f,a=gs://b/a,b=s3://b/c,n=3"),
        ("s3://b/at@2/m?endpoint_override=http://h:90&scheme=http#states=0..9", None),
        ("hdfs://me@host:8020/a@b?replication=2", None),
        ("gs://anonymous@b/m", None),
        ("file:///a:b@c/m.csv", None),
        ("what?x=1 of me:you@home", None),
    ],
)
def test_keys_are_taken_out_and_addresses_kept(text, public):
    assert without_secrets(text) == (public or text)


@pytest.mark.parametrize("other", ["s3://c/m?region=x", "s3://b/m?endpoint_override=h", "/b/m"])
def test_a_key_is_lent_only_within_its_bucket(other):
    keyed = "s3://i:k@b/run?region=x"
    assert with_key_of(keyed, "s3://b/m?region=x#reward=r") == "s3://i:k@b/m?region=x#reward=r"
    assert with_key_of(keyed, other) is None


def test_no_command_shows_or_stores_a_key(s3):
    key = f"{KEY_ID}:{SECRET}@"  # as it is pasted, without escapes
    model, run, policy, blocks = (s3.uri(name, key) for name in ["m.csv", "run", "p.csv", "b.csv"])
    s3.put("b.csv", "state,block\n" + "".join(f"{s},{s % 2}\n" for s in range(1, 27)))
    for status, line in [
        (0, f"export example:walk {model}"),
        (3, f"run {model} --run-dir {run} --output {policy} --partitioner {blocks} --max-rounds 0"),
        (0, f"inspect {run}"),
        (0, f"inspect {run} --json"),
        (0, f"inspect {model}"),
        (0, f"resume {run} --json"),
        (0, f"verify {model} {policy}"),
        (0, f"report {run} --no-stationary"),
        (2, f"run --run-dir {run}"),
        (2, f"run {blocks}"),
        (2, f"run {model}&token=hush"),
        (2, f"run {model} {model}"),
        (2, f"run --workers {model}"),
        (2, f"run {model} --output {s3.uri('m.csv')}"),
        (2, f"run --initial-policy {s3.uri('missing.csv', key)}"),
        (2, f"run '{s3.uri('a b.csv', key)}&sig=hush'"),
    ]:
        assert_clean(call(line, status=status).output)
    assert_clean(*s3.objects().values())


def test_workers_get_the_key_to_load_their_rows(s3):
    call(f"export example:walk {s3.uri('data/part.parquet')}")
    ended = call(
        f"run {s3.uri('data')} --partitioner contiguous --backend local --workers 2 --json"
    )
    assert json.loads(ended.stdout)["eta"] == pytest.approx(WALK_ETA)
    assert_clean(ended.output)


def test_the_library_shows_no_key(s3):
    s3.put("m.csv", "state,action,next_state,probability,cost\né,a,é,1,2\n".encode("cp1252"))
    with pytest.warns(UserWarning, match="not UTF-8") as warned:
        model = tadist.load(s3.uri("m.csv"))
    with pytest.raises(tadist.InputError) as raised:
        tadist.load(s3.uri("m.csv") + "&token=hush")
    shown = traceback.format_exception(raised.value.with_traceback(None))
    assert_clean(repr(model), tadist.solve(model).to_dict(), warned[0].message, shown)


def test_resume_finds_a_key_or_asks_for_one(s3, monkeypatch):
    model = s3.uri("m.csv")
    call(f"export example:walk {model}")
    call(f"run {model} --run-dir run --output {s3.uri('p.csv')} --max-rounds 0", status=3)
    assert "needs a key" in call("resume run", status=2).stderr
    assert "run folder only" in call(f"resume run --model {model}").stderr
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", KEY_ID)
    assert call_json("resume run")["status"] == "optimal"
    assert_clean(*contents("run").values())


def test_a_key_in_an_old_folder_is_used_but_not_passed_on(s3, monkeypatch):
    model = s3.uri("m.csv")
    call(f"export example:walk {model}")
    with monkeypatch.context() as first_release:
        first_release.setattr(checkpoint, "without_secrets", str)
        first_release.setattr("tadist._model.model.without_secrets", str)
        call(f"run {model} --run-dir run --output {s3.uri('p.csv')} --max-rounds 0", status=3)
    old = contents("run")
    assert b"hush" in old["result.json"] and b"hush" in old["checkpoint-00000001.arrow"]
    for line in ("inspect run", "inspect run --json", "report run --no-stationary", "resume run"):
        assert_clean(call(line).output)
    assert_clean(*(each for name, each in contents("run").items() if each != old.get(name)))
    assert_clean(Path("run/result.json").read_text())
