"""The keys that URIs carry. They stay in memory: whatever is shown or stored goes through here."""

import re
import warnings
from urllib.parse import quote

# Keys are often pasted without escapes, so a password may hold a slash, an @ or a space.
_USER = re.compile(
    r"""(?P<scheme> (?P<portless>\b(?:s3|gs|gcs)://) | (?<=\w):// )
        (?P<user> [^\s/?:\[]* )
        (?: : (?(portless) | (?!\d+(?:[/?\s]|$)) )
            (?P<password> (?:\S*?|[^/\n]*?) (?:@[^\s/?@]*)* )
        )? @""",
    re.IGNORECASE | re.VERBOSE,
)
# Here the name before the @ is a container or an account, and so part of the address.
_NAMES_A_PLACE = ("abfs", "abfss", "gcs", "gs", "hdfs", "viewfs")
# A query ends with its word, or at the next parameter of a model's script.
_QUERY = re.compile(r"""\?([^\s#]+?)(?=[.,:;)'"`]*(?:\s|$)|#|,\w+=|['"],)""")
# The options of `pyarrow.fs` that say where and how to connect. Any other may be a token.
_OPTION = re.compile(
    r"(region|scheme|endpoint_override|allow_\w+|tls_\w+|smart_defaults|location|project_id"
    r"|retry_limit_seconds|(blob|dfs)_storage_authority|enable_tls|credential_kind|tenant_id"
    r"|client_id|background_writes|user|replication|buffer_size|default_block_size|kerb_ticket"
    r"|dfs\.[\w.-]+)="
)
_USER_IN_VALUE = re.compile(r"(?<==)(\w+://)?.*(@|%40)")


def without_secrets(text: str) -> str:
    """`text` with the keys taken out of its URIs, which still name the same places."""
    if "://" not in text:
        return text
    lines = (line.partition("://") for line in _USER.sub(_public_user, text).split("\n"))
    return "\n".join(head + mark + _QUERY.sub(_public_query, rest) for head, mark, rest in lines)


def _public_user(found: re.Match[str]) -> str:
    scheme = found.string[: found.end("scheme")].lower().removesuffix("://")
    is_needed = found["user"] and scheme.endswith(_NAMES_A_PLACE)
    return found["scheme"] + (f"{found['user']}@" if is_needed else "")


def _public_query(found: re.Match[str]) -> str:
    options = filter(_OPTION.match, found[1].split("&"))
    query = "&".join(_USER_IN_VALUE.sub(r"\1", each) for each in options)
    return query and f"?{query}"


def with_password_escaped(uri: str) -> str:
    """Unescaped, a part of it would be taken for a host or a path, and be quoted in errors."""
    found = _USER.search(uri)
    if not (found and found["password"]):
        return uri
    start, stop = found.span("password")
    return uri[:start] + quote(found["password"], safe="%") + uri[stop:]


def warn(text: str) -> None:
    warnings.warn(without_secrets(text), stacklevel=2)
