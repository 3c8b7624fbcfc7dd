"""A table of text in Markdown and in LaTeX."""

import re

import pandas as pd

_LATEX = {
    **{char: f"\\{char}" for char in "&%$#_{}"},
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": "$<$", ">": "$>$", "|": "$|$", "*": "$^*$", "[": "{[}", "]": "{]}",
    "–": "--", "²": "$^2$", "√": r"$\surd$", "χ": r"$\chi$",
}  # fmt: skip
_NUMBER = re.compile(r"-?\d|–$|undefined$")


def _cells(table: pd.DataFrame) -> tuple[list[list[str]], list[bool]]:
    """Return the rows, the heading first, and which columns hold numbers."""
    rows = [[table.index.name or "", *table.columns], *table.itertuples(name=None)]
    cells = [[" ".join(str(cell).split()) for cell in row] for row in rows]
    columns = list(zip(*cells, strict=True))
    return cells, [False] + [all(map(_NUMBER.match, column[1:])) for column in columns[1:]]


def _aligned(cells: list[list[str]], right: list[bool]) -> list[list[str]]:
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    pads = [str.rjust if numbers else str.ljust for numbers in right]
    return [[pad(x, w) for pad, x, w in zip(pads, row, widths, strict=True)] for row in cells]


def markdown(table: pd.DataFrame, caption: str) -> str:
    """Return a pipe table, with its caption below."""

    def escaped(text: str) -> str:
        return re.sub(r"[\\|*`<$]|(?<!\w)_|(?<=\])\(", r"\\\g<0>", text)

    cells, right = _cells(table)
    heading, *rows = _aligned([list(map(escaped, row)) for row in cells], right)
    rule = ["-" * (len(x) - 1) + "-:"[numbers] for x, numbers in zip(heading, right, strict=True)]
    lines = [f"| {' | '.join(row)} |" for row in (heading, rule, *rows)]
    return "\n".join([*lines, "", escaped(caption), ""])


def _latex(text: str) -> str:
    text = "".join(_LATEX.get(char, char) for char in text)
    return re.sub(r"(?<![\w-])-(?=\d)", "$-$", text)


def _stacked(heading: str, right: bool) -> str:
    """Break a long heading in two, so that a table of many columns fits the page."""
    words = heading.split()
    if len(heading) < 9 or len(words) < 2:
        return _latex(heading)
    parts = " ".join(words[: len(words) // 2]), " ".join(words[len(words) // 2 :])
    return rf"\shortstack[{'lr'[right]}]{{{r'\\ '.join(map(_latex, parts))}}}"


def latex(table: pd.DataFrame, caption: str, label: str = "") -> str:
    """Return a longtable with booktabs' rules, labelled ``tab:label`` if there is a label."""
    key = re.sub(r"[^\w-]", "-", label, flags=re.ASCII)
    labelled = rf"\label{{tab:{key}}}" if key else ""
    (heading, *rows), right = _cells(table)
    cells = [list(map(_stacked, heading, right)), *(list(map(_latex, row)) for row in rows)]
    top, *body = (" & ".join(row) + r" \\" for row in (cells[0], *_aligned(cells[1:], right)))
    head = [r"\toprule", top, r"\midrule"]
    size = r"\small" if len(right) < 8 else r"\scriptsize\setlength{\tabcolsep}{3pt}"
    lines = [
        r"% Needs \usepackage{booktabs,longtable}.",
        "{" + size,
        rf"\begin{{longtable}}{{{''.join('lr'[numbers] for numbers in right)}}}",
        rf"\caption{{{_latex(caption)}}}{labelled} \\",
        *head, r"\endfirsthead", *head, r"\endhead", *body,
        r"\bottomrule", r"\end{longtable}", "}", "",
    ]  # fmt: skip
    return "\n".join(lines)
