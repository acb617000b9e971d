"""A tolerant reader of TOML, for any editor's encoding and for text pasted from documents."""

import codecs
import json
import re
import tomllib
from pathlib import Path
from typing import Any

from ..errors import InputError, about

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_HEAD_BYTES = 2**16
_UNREADABLE = "\N{REPLACEMENT CHARACTER}"
_TOKENS = re.compile(
    r"""(?P<text>"{3}(?:\\.|[^\\])*?"{3}|'{3}.*?'{3}|"(?:\\.|[^"\\\n])*"|'[^'\n]*')"""
    r"|[“„‘](?P<typeset>[^“”’\n]{0,4096})[“”’]|(?P<comment>#[^\n]*)|(?P<word>\w+)|.",
    re.DOTALL,
)
_UNQUOTED_REPLACEMENTS = {"−": "-", "\u200b": "", "\ufeff": "", "\x1a": "", "\n": "\n"}


def _decoded(content: bytes) -> str:
    encoding = next(
        (name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None
    )
    if encoding is None and 0 in content[:2]:  # UTF-16 without a mark: TOML starts with ASCII.
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    return content.decode(encoding or "utf-8", "replace").replace("\r\n", "\n").replace("\r", "\n")


def _normalized_token(token: re.Match[str]) -> str:
    """A token as strict TOML. Quoted text stays. Comments are dropped, whatever their encoding."""
    if token["comment"]:
        return ""
    if token["typeset"] is not None:
        return json.dumps(token["typeset"], ensure_ascii=False)
    if token[0].lower() in ("true", "false"):
        return token[0].lower()
    return _UNQUOTED_REPLACEMENTS.get(token[0], " " if token[0].isspace() else token[0])


def _normalized_keys(value: Any, owner: str = "") -> Any:
    """The data with its keys in lower case and with _ for -, but for the user's own names."""
    if isinstance(value, int) and value.bit_length() > 1024:
        raise ValueError
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        return list(map(_normalized_keys, value))
    if not isinstance(value, dict) or owner in ("diagnostics", "quantities", "parameters"):
        return value
    table = {}
    for key, item in value.items():
        plain = key.strip().lower().replace("-", "_")
        is_name = owner == "scalar" and isinstance(item, dict) and plain not in ("walls", "noise")
        table[key if is_name else "kT" if plain == "kt" else plain] = _normalized_keys(
            item, "" if is_name else plain
        )
    if len(table) < len(value):
        raise InputError("two keys differ in their spelling alone; remove one")
    return table


def _parsed(content: bytes, is_cut: bool = False) -> dict[str, Any]:
    text = _decoded(content)
    text = _TOKENS.sub(_normalized_token, text.removesuffix(_UNREADABLE) if is_cut else text)
    if _UNREADABLE in text:
        line = text[: text.index(_UNREADABLE)].count("\n") + 1
        raise InputError(
            f"line {line} is neither UTF-8 nor UTF-16; give a TOML case file, saved as UTF-8"
        )
    try:
        return _normalized_keys(tomllib.loads(text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        fix = "correct the TOML, and put fractions and expressions in quotes"
        if "\\" in text and re.search("Unescaped|hex value|Unicode scalar", str(error)):
            fix = "write a Windows path in single quotes, or with / for \\"
        raise InputError(f"{error}; {fix}") from None
    except InputError:
        raise
    except ValueError:
        raise InputError("an integer has hundreds of digits; correct it") from None


def _error_in(content: bytes) -> str | None:
    """The error message for the beginning of a file, or None if it parses."""
    try:
        _parsed(content, is_cut=True)
    except InputError as error:
        return str(error)
    return None


def _check_head(head: bytes) -> None:
    """Refuse a large file by its beginning.

    An error that the cut causes would move with the cut.
    """
    error = _error_in(head[: len(head) // 2])
    if error and "end of document" not in error and error == _error_in(head):
        raise InputError(error)


def read_toml(path: Path) -> dict[str, Any]:
    """The data of a TOML file, with its keys in lower case."""
    try:
        with path.open("rb") as file, about(str(path)):
            content, size = b"", _HEAD_BYTES
            # A table of data may begin with many comments, so ever longer beginnings are tried.
            while len(content := content + file.read(4 * size - len(content))) == 4 * size:
                _check_head(content[:size])
                size *= 4
            return _parsed(content)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
