"""Sizes past which a file is refused before it can use up the memory."""

from bayestsm.errors import InputError

LIMITS = {
    "bytes": 256 * 2**20,
    "bytes when unpacked": 512 * 2**20,
    "files": 200,
    "rows": 2_000_000,
    "columns": 2_000,
    "cells": 20_000_000,
}


def check_limit(name: str, count: int, what: str) -> None:
    """Raise `InputError` if ``name`` has more of ``what`` than is allowed."""
    if count > LIMITS[what]:
        raise InputError(
            f"{name} has more than {LIMITS[what]:,} {what}, which is the limit. "
            "Save the dates and columns that you need as a smaller file."
        )


def check_shape(name: str, rows: int, columns: int) -> None:
    """Check a table's rows, columns and cells."""
    check_limit(name, rows, "rows")
    check_limit(name, columns, "columns")
    check_limit(name, rows * columns, "cells")
