"""HTML as a tree of elements. Strings only ever become text, so no file name can turn into markup."""

import base64
import hashlib
import io
import json
from collections.abc import Iterable
from importlib import resources
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, tostring

import numpy as np

from ebdeblur.files import atomic

Child = Element | str | None


def tag(name: str, /, *children: Child | Iterable[Child], **attributes: object) -> Element:
    """`name` may end in `.class`. In attributes `_` stands for `-`; those that are None are left out."""
    name, *classes = name.split(".")
    element = Element(name, {"class": " ".join(classes)} if classes else {})
    for key, value in attributes.items():
        if value is not None:
            element.set(key.replace("_", "-"), printable(str(value)))
    for group in children:
        for child in [group] if group is None or isinstance(group, Element | str) else group:
            if isinstance(child, Element):
                element.append(child)
            elif child and len(element):
                element[-1].tail = (element[-1].tail or "") + printable(child)
            elif child:
                element.text = (element.text or "") + printable(child)
    return element


def printable(text: str) -> str:
    """Control characters, and bytes of a file's name that are not Unicode, as escapes."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def image_url(pixels: np.ndarray, format: str) -> str:
    from PIL import Image

    Image.fromarray(pixels).save(stream := io.BytesIO(), format)
    return f"data:image/{format};base64,{base64.b64encode(stream.getvalue()).decode()}"


def write_document(
    path: Path, kind: str, title: str, body: Element, icon: str | None = None, data: Any = None
) -> None:
    """With `data`, the viewer's scripts come too. The policy lets nothing else run, and nothing be fetched."""
    style = _verbatim("style", _asset("page.css"))
    policy = f"default-src 'none'; img-src data:; style-src {_digest(style)}"
    if data is not None:
        script = _verbatim("script", "".join(map(_asset, ("pixels.js", "stage.js", "viewer.js"))))
        held = json.dumps(data, allow_nan=False).replace("<", "\\u003c")
        body.extend([_verbatim("script", held, id="data", type="application/json"), script])
        policy += f"; script-src {_digest(script)}"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="generator", content=f"ebdeblur {kind}"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("link", rel="icon", href=icon or "data:,"),
        tag("title", title),
        style,
    )
    text = tostring(tag("html", head, body, lang="en"), encoding="unicode", method="html")
    with atomic(path) as temporary:
        temporary.write_bytes(f"<!doctype html>\n{text}\n".encode())


def _asset(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text("utf-8")


def _verbatim(name: str, text: str, **attributes: str) -> Element:
    element = tag(name, **attributes)
    element.text = text
    return element


def _digest(element: Element) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256((element.text or '').encode()).digest()).decode()}'"
