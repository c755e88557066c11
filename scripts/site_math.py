"""A hook for MkDocs that turns the manual's formulas into MathML, so that the site needs no script to show them."""

import html
import re

from latex2mathml.converter import convert

FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_page_content(content, **_):
    def to_mathml(match):
        element, latex = match.groups()
        return convert(html.unescape(latex), display="block" if element == "div" else "inline")

    return FORMULA.sub(to_mathml, content)
