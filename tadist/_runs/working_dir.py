"""The folder of a Ray job with `--working-dir`: a copy in a new place, deleted after the job."""

import os
import re

from tadist._paths import absolute, is_uri

_COPY = re.compile(r".*[/\\]runtime_resources[/\\]working_dir_files[/\\][^/\\]+")


def warning_about(path: str) -> str | None:
    """What to tell a user who is about to write there, if it will not last."""
    if is_uri(path) or not _COPY.match(absolute(path)):
        return None
    return (
        f"{absolute(path)} is in Ray's copy of the working folder, which Ray deletes after the "
        "job. Give a URI, or an absolute path on a disk that lasts."
    )


def in_this_job(saved: str) -> str:
    """A path in an earlier job's copy, as it is in this job's. Any other text stays as it is."""
    earlier = _COPY.match(saved)
    if earlier and (now := _COPY.match(os.getcwd())):
        return now[0] + saved[earlier.end() :]
    return saved
