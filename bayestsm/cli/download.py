"""``bayestsm download``"""

import shutil
import warnings
from pathlib import Path
from typing import Annotated

import typer

from bayestsm.cli.options import Overwrite
from bayestsm.cli.output import tell
from bayestsm.errors import DataWarning


def download(
    source: Annotated[str, typer.Argument(help="fed, tips, fred, spf or french.")],
    name: Annotated[
        str | None,
        typer.Argument(help="FRED's codes (DGS3MO,DGS10), or French's name for a file."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="Copy the file here: a file or a folder.", metavar="PATH")
    ] = None,
    overwrite: Overwrite = False,
    refresh: Annotated[bool, typer.Option("--refresh", help="Do not use the cache.")] = False,
    timeout: Annotated[float, typer.Option(help="Seconds to wait for the server.")] = 30.0,
    site: Annotated[
        str | None, typer.Option(help="A mirror, in place of the publisher.", metavar="URL")
    ] = None,
) -> None:
    """Fetch the Fed's curves, FRED series, the SPF or French's portfolios, and print the path."""
    from bayestsm.data.download import download as fetch
    from bayestsm.files import atomic_path

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        path = fetch(source, name, refresh=refresh, timeout=timeout, site=site)
    tell("Warning", (str(warning.message) for warning in caught))
    if out is not None:
        out = out / path.name if out.is_dir() or not out.suffix else out
        with atomic_path(out, overwrite) as scratch:
            shutil.copyfile(path, scratch)
    print(out or path)
