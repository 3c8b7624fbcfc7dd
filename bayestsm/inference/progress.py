"""Progress on standard error: bars on a terminal or in a notebook, and otherwise lines."""

import threading
from dataclasses import dataclass
from datetime import timedelta
from html import escape
from typing import Any, Self

import rich.progress
from rich.console import Console

#: Seconds to a log's first line of progress. The wait doubles after each, up to the second figure.
_FIRST_LINE, _LONGEST_WAIT = 10.0, 60.0

#: Seconds between two states of a notebook's bars.
_REDRAW = 0.5


@dataclass
class Task:
    """One bar. Its total may grow."""

    bars: rich.progress.Progress
    key: rich.progress.TaskID
    total: int = 0
    done: int = 0

    def extend(self, count: int) -> None:
        self.total += count
        self.bars.update(self.key, total=self.total)

    def advance(self) -> None:
        self.reach(self.done + 1)

    def reach(self, count: int) -> None:
        self.done = count
        self.bars.update(self.key, completed=count)


def _line(task: rich.progress.Task) -> str:
    """Say how far a task is, and how long the rest will take at its pace so far."""
    elapsed, done, total = task.elapsed or 0.0, task.completed, task.total or 0
    line = f"{task.description}: {done:,.0f} of {total:,.0f} after {timedelta(0, round(elapsed))}"
    if (new := done - task.fields["resumed"]) > 0 and done < total:
        line += f", about {timedelta(0, round(elapsed * (total - done) / new))} left"
    return line


def _bars_html(tasks: list[rich.progress.Task]) -> str:
    """Draw the bars for a notebook. Rich's own would need the package ipywidgets."""
    return "".join(
        f'<div><progress value="{task.completed:.0f}" max="{task.total or 1:.0f}"></progress> '
        f"{escape(_line(task))}</div>"
        for task in tasks
    )


class Progress:
    """A context in which each stage of a fit gets a bar."""

    def __init__(self, show: bool) -> None:
        self._show, self._console = show, Console(stderr=True)
        self._ended = threading.Event()
        self._in_notebook = self._console.is_jupyter
        self._logger = threading.Thread(
            target=self._redraw if self._in_notebook else self._log, daemon=True
        )
        self._cell: Any = None
        self._bars = rich.progress.Progress(
            rich.progress.TextColumn("{task.description}"),
            rich.progress.BarColumn(),
            rich.progress.MofNCompleteColumn(),
            rich.progress.TimeElapsedColumn(),
            console=self._console,
            refresh_per_second=4,
            redirect_stdout=False,
            disable=not show or self._in_notebook,
        )

    def _log(self) -> None:
        wait = _FIRST_LINE
        while not self._ended.wait(wait):
            for task in self._bars.tasks[-1:]:
                print(_line(task), file=self._console.file, flush=True)
            wait = min(2 * wait, _LONGEST_WAIT)

    def _redraw(self) -> None:
        while not self._ended.wait(_REDRAW):
            self._cell.update({"text/html": _bars_html(self._bars.tasks)}, raw=True)

    def __enter__(self) -> Self:
        if self._show and self._in_notebook:
            from IPython.display import display

            self._cell = display({"text/html": ""}, raw=True, display_id=True)
            self._logger.start()
        elif self._show:
            self._bars.start()
            if not self._console.is_interactive:
                self._logger.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        if self._logger.is_alive():
            self._logger.join()
        if self._cell is not None:
            # The result takes the bars' place.
            self._cell.update({"text/html": ""}, raw=True)
        elif self._show:
            self._bars.stop()

    def task(self, description: str, total: int = 0, done: int = 0) -> Task:
        """Add a bar. What is ``done`` already does not count towards its pace."""
        key = self._bars.add_task(description, total=total or None, completed=done, resumed=done)
        return Task(self._bars, key, total, done)
