"""Reading with the options that a model or a fit prefers."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from bayestsm.data.panel import Panel
from bayestsm.errors import InputError


def read_with_defaults(
    read: Callable[..., Panel], defaults: Mapping[str, Any], /, **given: Any
) -> Panel:
    """Call ``read`` with both sets of options. Default maturities apply if the source has them."""
    if "maturities" in defaults and not given.get("maturities"):
        with suppress(InputError):
            return read(**{**defaults, **given})
    others = {name: value for name, value in defaults.items() if name != "maturities"}
    return read(**others | given)
