"""HTML from pieces. Whatever is not already `Html` is escaped, so a name is always text."""

from collections.abc import Iterable, Sequence
from html import escape

from vrnngp._support.messages import printable


class Html(str):
    """Markup that this package made."""


def join(pieces: Iterable[object], separator: str = "") -> Html:
    return Html(separator.join(p if isinstance(p, Html) else escape(printable(p)) for p in pieces))


def tag(element: str, *children: object, **attributes: object) -> Html:
    """Attributes are spelled class_ and text_anchor."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(str(value))}"'
        for key, value in attributes.items()
    )
    return Html(f"<{element}{written}>{join(children)}</{element}>")


def name(text: object, most: int = 120) -> Html:
    """A name from the user's table. One that runs right to left leaves its sentence alone."""
    return tag("bdi", shortened(text, most))


def shortened(text: object, most: int) -> str:
    """Cut in the middle, as long names tend to differ at their ends."""
    whole, half = str(text), most // 2
    return whole if len(whole) <= most else f"{whole[: half - 1]}…{whole[-half:]}"


def table(heads: Sequence[str], rows: Iterable[Sequence[object]], kind: str) -> Html:
    head = tag("thead", tag("tr", *(tag("th", text) for text in heads)))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("table", head, body, class_=kind)
