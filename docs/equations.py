"""A MkDocs hook that turns TeX into MathML, which a browser draws with no script or download."""

import html
import re

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError

# What pymdownx.arithmatex makes of $...$ and $$...$$.
EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)


def on_page_content(content, page, **_):
    def mathml(match):
        tex = html.unescape(match[2])
        drawn = convert(tex, display="block" if match[1] == "div" else "inline")
        if unknown := re.search(r">(\\[A-Za-z]+)<", drawn):
            raise PluginError(f"{page.file.src_uri}: {unknown[1]} is not known, in {tex.strip()}")
        return f'<{match[1]} class="arithmatex">{drawn}</{match[1]}>'

    return EQUATION.sub(mathml, content)
