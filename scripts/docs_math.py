"""A MkDocs hook that typesets equations as MathML, so that the site needs no script for them.

pymdownx.arithmatex finds the equations. One that cannot be typeset is a warning, which fails a
strict build.
"""

import html
import re
from xml.etree import ElementTree

from latex2mathml.converter import convert
from mkdocs.plugins import get_plugin_logger

log = get_plugin_logger("math")

EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
VERBATIM = re.compile(r"<(code|pre|math)\b.*?</\1>", re.DOTALL)
COMMAND = re.compile(r"\\[A-Za-z]+")

RESPELLINGS = (
    (r"\\(begin|end)\{aligned\}", r"\\\1{align*}"),
    (r"\\arg\s*\\(min|max)", r"\\operatorname{arg}\\\1"),
    (r"\\(mathbb|mathcal|mathbf|mathrm|mathsf) +(\w)", r"\\\1{\2}"),
)

# These get the spacing and the upright type that TeX gives them.
TILDE = re.compile(r"<m[io]>(?:~|&#x0007E;)</m[io]>")
CAPITAL_GREEK = re.compile(r"<mi>(&#x003(?:9[1-9A-F]|A[0-9]);)</mi>")
FUNCTION = re.compile(r"<mi>(ln|log|exp|det)</mi>")


def check_braces(latex):
    """Raise ValueError unless the braces pair up, which latex2mathml does not check."""
    depth = 0
    for token in re.findall(r"\\.|[{}]", latex):
        depth += {"{": 1, "}": -1}.get(token, 0)
        if depth < 0:
            break
    if depth:
        raise ValueError("the braces do not pair up")


def respell(latex):
    """Rewrite the valid LaTeX that latex2mathml gets wrong."""
    for pattern, replacement in RESPELLINGS:
        latex = re.sub(pattern, replacement, latex)
    return latex


def to_mathml(latex, display):
    """Return the MathML of an equation, whose ``display`` is "inline" or "block"."""
    check_braces(latex)
    if sorted(re.findall(r"\\begin(\{.*?\})", latex)) != sorted(
        re.findall(r"\\end(\{.*?\})", latex)
    ):
        raise ValueError("an environment is not closed")
    mathml = convert(respell(latex), display=display)
    # latex2mathml passes on what it does not understand, as bad XML or as text.
    for element in ElementTree.fromstring(mathml).iter():
        if unknown := COMMAND.search(element.text or ""):
            raise ValueError(f"{unknown[0]} is unknown")
        if element.tag.endswith("mfrac") and len(element) != 2:
            raise ValueError("a fraction needs two arguments")
    mathml = TILDE.sub("<mo>&#x223C;</mo>", mathml)
    mathml = CAPITAL_GREEK.sub(r'<mi mathvariant="normal">\1</mi>', mathml)
    return FUNCTION.sub(r'<mo lspace="0.17em" rspace="0.17em">\1</mo>', mathml)


def on_page_content(content, page, **_):
    def typeset(match):
        tag = match[1]
        latex = html.unescape(match[2]).strip()
        try:
            mathml = to_mathml(latex, "block" if tag == "div" else "inline")
        except Exception as error:  # latex2mathml's errors have no base class of their own.
            log.warning(f"{page.file.src_uri}: cannot typeset {latex}: {error!r}")
            return match[0]
        return f'<{tag} class="equation">{mathml}</{tag}>'

    content = EQUATION.sub(typeset, content)
    prose = VERBATIM.sub("", content)
    if "$$" in prose or re.search(r'\$<span class="equation">', prose):
        log.warning(f"{page.file.src_uri}: a $$ display needs a blank line before and after it.")
    return content
