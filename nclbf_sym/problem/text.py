"""From a file as people save it to TOML tables."""

import codecs
import re
import tomllib
from typing import Any

from nclbf_sym.errors import ProblemError
from nclbf_sym.problem import limits
from nclbf_sym.problem.mistakes import shown
from nclbf_sym.problem.tokens import INVISIBLE, MINUS_SIGNS

_TOO_LARGE = f"file: larger than the limit of {limits.MAX_FILE_BYTES:,} bytes"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PIECE = re.compile(
    r"(?P<comment>#[^\n]*)"
    r'|(?P<string>"""(?:[^\\]|\\.)*?(?:"{3,5}|\Z)|\'\'\'.*?(?:\'{3,5}|\Z)'
    r'|"(?:[^"\\\n]|\\.)*+"?|\'[^\'\n]*+\'?)'
    r"|[“”„‘’](?P<curly>[^“”„‘’\"\n]*+)[“”‘’\"]"
    r"|(?P<key>[\w\u0300-\u036f]++)(?=\s*+=)|\w++"
    r"|(?P<odd>[^\x00-\x7f])",
    re.DOTALL,
)
_LONG_KEY = re.compile(rf"\.(?:[ \t]*+[\w-]++[ \t]*+\.){{{limits.MAX_NESTING}}}")
_UNDECODED = re.compile("[\ud800-\udfff]")
_HINTS = (
    (r"^\s*\w+['’]\s*=|^\s*d\w+/dt", 'name the state alone: x1 = "x2" means d/dt x1 = x2'),
    (r"=\s*[-+]?\d+,\d", "for a decimal comma, write a point"),
    (r"^[^=\"]*:", "write `key = value`, with = and not a colon"),
    (r"^\s*(//|%|;)", "a comment starts with #"),
    (r"^\s*```", "remove the Markdown fence"),
    (r"\\", "write plain text, without a backslash"),
    (r"^[^\"]*\"[^\"]*$", "a quote is not closed"),
    (r"(?<![\w.])\.\d|\d\.(?!\d)", "write a digit on each side of a point (0.5, 2.0), or quote it"),
    (r"=\s*\([^()\"]*,", "write a list in square brackets: [1, 2]"),
    (r"=\s*[-+]?[\d.]+\s+[^\W\d]", "write the number alone, and its unit in a # comment"),
    (r"\[[^\"]*\d\s*[;\s]\s*-?\d", "put a comma between entries, and each row in brackets"),
    (r"=[^\"']*[A-Za-z_(*/^][^\"']*$", 'put an expression or a word in quotes: "sqrt(2)"'),
)
_MOST_TRIES = 10
_RETRIED_LENGTH = 50_000


def read_text(path: str) -> str:
    """Bytes that are not UTF-8 come back as lone surrogates: they matter only outside comments."""
    try:
        with open(path, "rb") as file:
            data = file.read(limits.MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ProblemError(f"file: cannot be read ({cause})", source=path) from None
    if len(data) > limits.MAX_FILE_BYTES:
        raise ProblemError(_TOO_LARGE, source=path)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:100]:
        encoding = "utf-16-le" if data.index(b"\0") % 2 else "utf-16-be"
    try:
        text = data.decode(encoding) if encoding else data.decode("utf-8", "surrogateescape")
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text or data.startswith((b"PK\x03\x04", b"%PDF", b"{\\rtf", b"\x1f\x8b")):
        raise ProblemError("file: not plain text; save it as UTF-8 text", source=path)
    return text


def parse_toml(text: str, source: str) -> dict[str, Any]:
    """The tables of the text. Decimals stay text, so that they can be read exactly."""
    if len(text) > limits.MAX_FILE_BYTES:
        raise ProblemError(_TOO_LARGE, source=source)
    text = _PIECE.sub(_tidy, re.sub("\r+\n?", "\n", text).rstrip("\x1a"))
    lines = text.split("\n")
    if undecoded := _UNDECODED.search(text):
        line = text.count("\n", 0, undecoded.start()) + 1
        cause = "a character is in an unknown code page; save the file as UTF-8"
        raise ProblemError(f"line {line}: {cause}", source=source)
    mistakes: list[str] = []
    while len(mistakes) < _MOST_TRIES:
        try:
            document = _tables("\n".join(lines))
        except tomllib.TOMLDecodeError as error:
            found = re.search(r"\(at line (\d+)", str(error))
            line = int(found[1]) if found else len(text.rstrip().split("\n"))
            written = lines[line - 1]
            mistakes.append(f"line {line}: {_explain(written, str(error))}")
            # Only a whole `key = value` line can be dropped without causing further errors.
            stands_alone = "=" in written and written.count("[") == written.count("]")
            if not (found and stands_alone and len(text) < _RETRIED_LENGTH) or (
                "Unclosed" in str(error) and "[" not in written
            ):
                break
            lines[line - 1] = ""
        except RecursionError:
            mistakes.append(f"file: nested deeper than the limit of {limits.MAX_NESTING}")
            break
        except ValueError:
            mistakes.append(f"file: a number is over the limit of {limits.MAX_DIGITS:,} digits")
            break
        else:
            if not mistakes:
                return document
            break
    raise ProblemError(*mistakes, source=source)


def _tables(text: str) -> dict[str, Any]:
    # tomllib takes quadratic time and memory on a key with many dots.
    if _LONG_KEY.search(_PIECE.sub(lambda piece: "s" if piece["string"] else piece[0], text)):
        raise RecursionError
    return tomllib.loads(text, parse_float=lambda decimal: decimal.replace("_", ""))


def _tidy(piece: re.Match[str]) -> str:
    """Mend what a word processor or a PDF puts outside strings, and allow bare Greek keys."""
    text = piece[0]
    if piece["comment"]:
        return ""
    if piece["curly"] is not None:
        return f'"{piece["curly"]}"'
    if piece["key"] and not text.isascii():
        return f'"{text}"'
    if not piece["odd"]:
        return text
    if text in MINUS_SIGNS:
        return "-"
    return "" if text in INVISIBLE else " " if text.isspace() else text


def _explain(line: str, error: str) -> str:
    cause = shown(re.sub(r" \(at [^()]*\)$", "", error), 80)
    if "overwrite" in cause or "twice" in cause:
        hint = "this key or section is given twice; keep one (each obstacle starts [[obstacles]])"
    elif "Unclosed array" in cause and "[" not in line:
        hint = "a ] or a comma is missing before this line"
    else:
        hints = (hint for pattern, hint in _HINTS if re.search(pattern, line[:200]))
        hint = next(hints, "each line is `key = value` or a [section]")
    return f"not valid TOML ({cause}) in `{shown(line.strip())}`; {hint}"
