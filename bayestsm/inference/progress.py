"""Progress bars on standard error."""

from dataclasses import dataclass
from typing import Self

import rich.progress
from rich.console import Console


@dataclass
class Task:
    """One bar. Its total may grow."""

    bars: rich.progress.Progress
    key: rich.progress.TaskID
    total: int = 0

    def extend(self, count: int) -> None:
        self.total += count
        self.bars.update(self.key, total=self.total)

    def advance(self) -> None:
        self.bars.advance(self.key)

    def reach(self, count: int) -> None:
        self.bars.update(self.key, completed=count)


class Progress:
    """A context in which each stage of a fit gets a bar."""

    def __init__(self, show: bool) -> None:
        self._show = show
        self._bars = rich.progress.Progress(
            rich.progress.TextColumn("{task.description}"),
            rich.progress.BarColumn(),
            rich.progress.MofNCompleteColumn(),
            rich.progress.TimeElapsedColumn(),
            console=Console(stderr=True),
            refresh_per_second=4,
            redirect_stdout=False,
            disable=not show,
        )

    def __enter__(self) -> Self:
        if self._show:
            self._bars.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._show:
            self._bars.stop()

    def task(self, description: str, total: int = 0) -> Task:
        return Task(self._bars, self._bars.add_task(description, total=total or None), total)
