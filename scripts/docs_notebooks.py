"""A MkDocs hook that turns the stored notebooks into pages, without running them.

They follow the tutorial in the navigation, in the order of their numbers. Links between notebooks
and pages are written as they work in the repository, and are redirected here.
"""

import base64
import html
import json
import re
from pathlib import Path

from mkdocs.structure.files import File

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"
SECTION = "Tutorial"

TERMINAL_CODE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
TO_PAGE = re.compile(r"\]\(\.\./docs/")
TO_NEIGHBOUR = re.compile(r"\]\(([\w-]+)\.ipynb")
TO_NOTEBOOK = re.compile(r"\]\(\.\./(notebooks/[\w-]+)\.ipynb")


def notebooks():
    return sorted(NOTEBOOKS.glob("[0-9]*.ipynb"), key=lambda path: int(path.stem.split("-")[0]))


def address(path):
    return f"notebooks/{path.stem}.md"


def as_output(markup):
    return f'<div class="output">\n{markup}\n</div>'


def as_printed(lines):
    text = TERMINAL_CODE.sub("", "".join(lines)).rstrip()
    return as_output(f"<pre>{html.escape(text)}</pre>") if text else ""


def render_output(output, stem, pictures):
    """Return the richest form of an output. A picture is added to ``pictures``, by file name."""
    data = output.get("data", {})
    if "image/png" in data:
        name = f"{stem}-{len(pictures) + 1}.png"
        pictures[name] = base64.b64decode("".join(data["image/png"]))
        return f"![The figure that the code above draws]({name})"
    if "application/vnd.jupyter.widget-view+json" in data:
        return ""
    if "text/html" in data:
        return as_output("".join(data["text/html"]))
    if "text/markdown" in data:
        return "".join(data["text/markdown"])
    if output["output_type"] == "error":
        return as_printed(f"{output['ename']}: {output['evalue']}")
    return as_printed(data.get("text/plain") or output.get("text", ""))


def render(path):
    """Return a notebook as Markdown, and its pictures by file name."""
    blocks = []
    pictures = {}
    for cell in json.loads(path.read_text("utf-8"))["cells"]:
        source = "".join(cell["source"])
        if cell["cell_type"] == "markdown":
            source = TO_PAGE.sub("](../", source)
            blocks.append(TO_NEIGHBOUR.sub(r"](\1.md", source))
        elif cell["cell_type"] == "code":
            blocks.append(f"````python\n{source}\n````")
            blocks += [render_output(output, path.stem, pictures) for output in cell["outputs"]]
    return "\n\n".join(blocks), pictures


def on_config(config):
    section = next(
        item[SECTION] for item in config.nav if isinstance(item, dict) and SECTION in item
    )
    section += [address(path) for path in notebooks() if address(path) not in section]


def on_files(files, config):
    for path in notebooks():
        markdown, pictures = render(path)
        files.append(File.generated(config, address(path), content=markdown))
        for name, picture in pictures.items():
            files.append(File.generated(config, f"notebooks/{name}", content=picture))


def on_page_markdown(markdown, **_):
    return TO_NOTEBOOK.sub(r"](\1.md", markdown)
