"""Checks of arguments, with messages that say what would do."""

import difflib
from collections.abc import Iterable
from numbers import Integral
from typing import Any

from bayestsm.errors import InputError


def choose(value: Any, choices: Iterable[Any], what: str) -> None:
    """Raise `InputError` unless ``value`` is one of ``choices``."""
    choices = list(choices)
    if value not in choices:
        names = [str(choice) for choice in choices]
        near = difflib.get_close_matches(str(value), names, 1)
        hint = f" Did you mean {near[0]}?" if near else ""
        raise InputError(f"{what} must be one of {', '.join(names)}, not {value!r}.{hint}")


def check_count(value: object, what: str, least: int = 1) -> None:
    """Raise `InputError` unless ``value`` is a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{what} must be a whole number of at least {least}, not {value!r}.")


def name_some(names: Iterable[Any], most: int = 5) -> str:
    """List the first few names, and count the rest."""
    listed = [str(name) for name in names]
    rest = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + rest


def option(name: str, example: str = "") -> str:
    """Name an option as the command and Python spell it."""
    return f"--{name.replace('_', '-')}{' ' * bool(example)}{example} ({name}= in Python)"


def setting(name: str, value: object) -> str:
    """Give a model's option a value, as the command and Python spell it."""
    return f"--set {name}={value} ({name}={value!r} in Python)"


def intervals_call(kind: str) -> str:
    """Ask for a kind of interval, as the command and Python spell it."""
    return f"'bayestsm intervals FIT --kind {kind}' (bayestsm.intervals in Python)"


FIX = "--fix NAME=VALUE (fixed= in Python)"
PRIOR = "--prior NAME=PRIOR (priors= in Python)"
NUTS = option("method", "nuts")
