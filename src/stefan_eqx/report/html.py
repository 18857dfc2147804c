"""Render HTML pages that need no other file, with their pictures and equations embedded."""

import base64
import io
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from matplotlib import rc_context
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path as Outline
from matplotlib.textpath import TextPath
from PIL import Image

from stefan_eqx.report.style import styled

# The font's size in the units of an equation's outline is large enough to round them to integers.
_EM = 200
# Beyond this many characters typesetting takes seconds, and the result fits no page.
_LONGEST_EQUATION = 1500
_COMMANDS = {Outline.MOVETO: "M", Outline.LINETO: "L", Outline.CURVE3: "Q", Outline.CURVE4: "C"}
_TEMPLATES = Environment(
    loader=PackageLoader("stefan_eqx.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def render(template: str, **context: Any) -> str:
    """Return the named template, filled in with `context`. All text is escaped."""
    return _TEMPLATES.get_template(template).render(image=image, equation=equation, **context)


def image(picture: Image.Image, description: str) -> Markup:
    """Return an `img` element that embeds `picture` as WebP, a fifth of the size of a PNG."""
    encoded = io.BytesIO()
    picture.save(encoded, "WEBP", quality=88, method=1)
    data = base64.b64encode(encoded.getvalue()).decode()
    element = Markup('<img src="data:image/webp;base64,{}" width="{}" height="{}" alt="{}">')
    return element.format(data, picture.width, picture.height, description)


@cache
def equation(latex: str) -> Markup:
    """Return `latex` as an inline SVG outline, which needs neither a script nor a font.

    An equation that cannot be typeset is returned as its source, in a `code` element.
    """
    source = Markup("<code>{}</code>").format(latex)
    if len(latex) > _LONGEST_EQUATION:
        return source
    try:
        with styled(), rc_context({"text.parse_math": True}):
            font = FontProperties(math_fontfamily="cm")
            outline = TextPath((0, 0), f"${latex}$", size=_EM, prop=font)
    except (ValueError, RecursionError):
        return source
    corners = outline.vertices[outline.codes != Outline.CLOSEPOLY]
    (left, bottom), (right, top) = corners.min(axis=0) - 4, corners.max(axis=0) + 4
    steps = "".join(
        "Z"
        if code == Outline.CLOSEPOLY
        else _COMMANDS[code] + " ".join(f"{number:.0f}" for number in points)
        for points, code in outline.iter_segments(simplify=False)
    )
    scale, width, height = 1.35 / _EM, right - left, top - bottom
    return Markup(
        '<svg class="equation" role="img" aria-label="{}" viewBox="{:.0f} {:.0f} {:.0f} {:.0f}" '
        'style="width:{:.2f}em;vertical-align:{:.2f}em">'
        '<path transform="scale(1 -1)" d="{}"/></svg>'
    ).format(latex, left, -top, width, height, width * scale, bottom * scale, steps)
