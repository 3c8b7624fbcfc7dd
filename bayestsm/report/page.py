"""The layout of a self-contained HTML page."""

import base64
import re
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from importlib.resources import files
from typing import NamedTuple

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from bayestsm.models.core.problems import Problem
from bayestsm.report.rendering import draw, encode
from bayestsm.results.fit import Fit
from bayestsm.results.grade import Graded, grade_of
from bayestsm.version import __version__

#: Columns of running text, which wraps.
_WORDS = ("meaning", "prior, in decimals", "parameters", "diagnosis", "message")

#: Facts that are long or seldom needed. They are folded, so that the first picture is in sight.
_PARTICULARS = (
    "Maturities", "Series", "Surveys", "Macro series", "Read as", "Method", "Log-likelihood",
    "Identification",
)  # fmt: skip

#: A page with fewer sections has no table of contents.
_FEWEST_IN_CONTENTS = 4


@dataclass(frozen=True)
class Section:
    """A heading and a paragraph, then figures, then tables under their ``caption``.

    The ``folded`` tables come last, and each opens at a click on its name.
    """

    heading: str
    text: str
    tables: list[pd.DataFrame] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)
    caption: str = ""
    folded: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def anchor(self) -> str:
        """What follows the # in a link to it."""
        return "-".join(re.findall(r"\w+", self.heading.lower()))


class Group(NamedTuple):
    """Sections under one name. If it is ``folded``, each shows only its heading until opened."""

    name: str
    sections: Sequence[Section]
    folded: bool = False


class Notice(NamedTuple):
    """A box at the top of a page. A grade gives it its colour, and without one it is grey.

    ``terms`` spells out its abbreviations, in small print after the ``grades``.
    """

    sentence: str
    grade: str = ""
    problems: Sequence[Problem] = ()
    grades: Mapping[str, str] = {}
    terms: str = ""

    @classmethod
    def of(cls, subject: Graded, sentence: str = "") -> "Notice":
        """Return the box of a fit or a study."""
        return cls(sentence, subject.grade, subject.problems, subject.grades)


class Topic(NamedTuple):
    """A section of a fit's report, and the fits that have it."""

    section: Callable[[Fit], Section]
    applies: Callable[[Fit], bool] = lambda _: True


def _data_uris(figures: list[Figure]) -> dict[Figure, str]:
    """Draw each figure, while another thread compresses the one before."""
    with ThreadPoolExecutor(1) as pool:
        pictures = {figure: pool.submit(encode, draw(figure)) for figure in figures}
    return {
        figure: "data:image/png;base64," + base64.b64encode(picture.result()).decode()
        for figure, picture in pictures.items()
    }


def render_groups(
    title: str,
    notices: Sequence[Notice],
    facts: Mapping[str, str],
    notes: Sequence[str],
    groups: Sequence[Group],
) -> str:
    """Return the HTML, with all text escaped. ``notes`` say how the data were read."""
    sections = [section for group in groups for section in group.sections]
    particulars = {name: value for name, value in facts.items() if name in _PARTICULARS}
    if notes:
        particulars["Notes on the data"] = " ".join(notes)
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    uris = _data_uris([figure for section in sections for figure in section.figures])
    environment.filters["data_uri"] = uris.__getitem__
    environment.filters["grade"] = lambda problem: grade_of([problem]).replace("pass", "note")
    template = environment.from_string((files(__package__) / "page.html").read_text("utf-8"))
    return template.render(
        title=title,
        notices=notices,
        facts=facts,
        particulars=particulars,
        groups=groups,
        has_contents=len(sections) >= _FEWEST_IN_CONTENTS,
        version=__version__,
        words=_WORDS,
    )


def render_page(
    title: str,
    notices: Sequence[Notice],
    facts: Mapping[str, str],
    notes: Sequence[str],
    sections: Sequence[Section],
) -> str:
    """Return the HTML of a page whose sections need no groups."""
    return render_groups(title, notices, facts, notes, [Group("", sections)])
