"""Local paths and URIs."""

import os
import re


def is_uri(path: str) -> bool:
    return re.match(r"[A-Za-z][A-Za-z0-9+.-]+://", path) is not None


def absolute(path: str) -> str:
    return path if is_uri(path) else os.path.abspath(os.path.expanduser(path))
