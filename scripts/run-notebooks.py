"""Run the notebooks named, and store their output in them."""

import sys

import nbformat
from nbclient import NotebookClient


def is_kept(output):
    """Leave out spent progress bars, and warnings, which name the folders of this machine."""
    return output.get("name") != "stderr" and output.get("data") != {"text/html": ""}


for path in sys.argv[1:]:
    notebook = nbformat.read(path, 4)
    NotebookClient(notebook, record_timing=False).execute()
    for cell in notebook.cells:
        if "outputs" in cell:
            cell.outputs = list(filter(is_kept, cell.outputs))
    nbformat.write(notebook, path)
