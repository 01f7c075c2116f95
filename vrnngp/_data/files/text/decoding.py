"""From a file's bytes to its text."""

import re
from itertools import filterfalse, islice

import chardet

from vrnngp._support.messages import DataWarning, Message, Setting, warn

_UNICODE = ["utf-8", *(f"utf-{bits}{end}" for bits in (16, 32) for end in ("", "-le", "-be"))]
_CODE_PAGES = [*(f"cp{n}" for n in (*range(1250, 1258), 932, 949)), "gb18030", "big5hkscs"]
_WESTERN, _WESTERN_LEAD = "cp1252", 0.01  # in confidence, to settle near ties
# Words that tell of no language, as the sign in a unit such as µg or °C does not.
_NEUTRAL = re.compile("[@-~]*[€£§©®°±µ·²¼½]?[@-~]*|[a-z]?m³".encode(_WESTERN))
_OPTION = Message("`", Setting("encoding"), "`")


def decode(name: str, content: bytes, encoding: str | None) -> str:
    """Unicode is recognised. A code page is guessed, with a note, as it changes labels only."""
    unicode = chardet.detect(content[:4000], include_encodings=_UNICODE, no_match_encoding=None)
    found = encoding or unicode["encoding"] or "utf-8"
    try:
        return content.decode(found)
    except LookupError:
        raise ValueError(f"Unknown encoding {encoding!r}.") from None
    except UnicodeError as error:
        if encoding or b"\0" in content:
            raise ValueError(f"It is not {found} text: {error}. Try {_OPTION}.") from None
    _refuse_damaged_utf8(content)
    lines = list(islice((line for line in content.splitlines() if not line.isascii()), 2000))
    page = _code_page(b"\n".join(lines))
    text = decode(name, content, page)
    warn(
        f"{name} is not UTF-8, and was read as {page}: {lines[0].decode(page)[:60]!r}. If that "
        f"looks wrong, give {_OPTION}.",
        DataWarning,
    )
    return text


def _code_page(sample: bytes) -> str:
    """Judged from the telling words alone, which a table's digits would drown."""
    distinct = dict.fromkeys(re.findall(rb"[@-\xff]+", sample))
    words = b" ".join(filterfalse(_NEUTRAL.fullmatch, distinct))
    guesses = chardet.detect_all(
        words,
        ignore_threshold=True,
        include_encodings=_CODE_PAGES,
        compat_names=False,
        empty_input_encoding=_WESTERN,
    )
    scores = {guess["encoding"] or _WESTERN: guess["confidence"] for guess in guesses}
    if "\ufffd" not in words.decode(_WESTERN, "replace"):
        scores[_WESTERN] = scores.get(_WESTERN, 0) + _WESTERN_LEAD
    return max(scores, key=scores.__getitem__)


def _refuse_damaged_utf8(content: bytes) -> None:
    """Under a code page, all its sound characters would be garbled."""
    text = content.decode("utf-8", "replace")
    if len(text) - len(text.encode("ascii", "ignore")) >= 4 * text.count("\ufffd"):
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise ValueError(
            f"It is UTF-8, except for bytes on line {line}. Retype them, or give {_OPTION}."
        )
