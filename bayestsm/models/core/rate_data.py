"""The data that models of rates take: checks, blank panels to simulate, and other dates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayestsm.checks import name_some, option
from bayestsm.data.calendar import regular_dates
from bayestsm.data.multicurve import MultiCurvePanel, RatePanel
from bayestsm.data.panel import YieldPanel
from bayestsm.data.rates import Rate, parse_rates
from bayestsm.errors import InputError
from bayestsm.models.core.model import Columns

MIN_DATES = 20


def single_curve(name: str) -> InputError:
    """Return the refusal of a model that is asked for interbank rates."""
    return InputError(
        f"{name} has one curve, so it prices no IBOR, FRA or spread. acm-multicurve, "
        "afns-multicurve and qtsm do, and afns-real prices real yields."
    )


def no_interbank(name: str) -> InputError:
    """Return the refusal of a multi-curve model that is given one curve."""
    return InputError(
        f"{name} needs IBORs beside the risk-free curve. Give a file with headings like "
        "'EURIBOR 3m' too. In Python, bayestsm.read_multicurve reads them."
    )


def no_real_yields(name: str) -> InputError:
    """Return the refusal of a model of two curves that is given the nominal one."""
    return InputError(
        f"{name} needs real yields beside the nominal ones, as in 'real 10y'. Give them with "
        "--real FILE. In Python, bayestsm.read_real_yields reads both curves."
    )


def no_expectations(name: str) -> InputError:
    """Return the refusal of a model that is asked for expected rates."""
    return InputError(f"{name} has no expectations in closed form. Use bayestsm.forecast.")


def require_yields(name: str, data: object) -> None:
    """Raise `InputError` unless the data are one curve of zero yields."""
    if not isinstance(data, YieldPanel):
        raise InputError(
            f"The data of {name} must be a YieldPanel, not a {type(data).__name__}. "
            "bayestsm.read_yields makes one from a file or a DataFrame."
        )


def check_maturities(name: str, n: int, curve: YieldPanel) -> None:
    """Raise `InputError` unless the curve can show n factors."""
    if len(curve.labels) < n:
        raise InputError(
            f"{name} has {n} factors, so it needs at least {n} maturities. "
            f"The data have {len(curve.labels)}: {', '.join(curve.labels)}."
        )


def check_rates(name: str, data: RatePanel) -> None:
    """Raise `InputError` if there are too few dates, or a column says nothing."""
    counts = np.isfinite(data.values).sum(axis=0)
    if data.n_obs < MIN_DATES:
        raise InputError(f"{name} needs at least {MIN_DATES} dates. The data have {data.n_obs}.")
    for label, count, column in zip(data.labels, counts, data.values.T, strict=True):
        if count == 0 or (count > 2 and np.nanmin(column) == np.nanmax(column)):
            fault = "is constant" if count else "has no observation"
            raise InputError(
                f"The {label} yield {fault}, so its error cannot be estimated. "
                f"Leave it out with {option('maturities')}."
            )


def blank_rates(
    name: str, n_obs: int, series: Columns, frequency: str | None, beside: Sequence[Rate] | None
) -> Any:
    """Return a panel of zeros. ``beside`` are the only columns but yields, or None to allow any."""
    if series is None:
        raise InputError(f"A simulation of {name} needs series, such as '3m,2y,10y'.")
    rates = parse_rates(series)
    if beside is not None and any(rate.kind != "zero" and rate not in beside for rate in rates):
        raise single_curve(name)
    rates += [rate for rate in beside or () if rate not in rates]
    dates = regular_dates(n_obs, frequency or "monthly")
    zeros = np.zeros((n_obs, len(rates)))
    if all(rate.kind == "zero" for rate in rates):
        return YieldPanel(dates, zeros, maturities=np.array([rate.tenor for rate in rates]))
    return MultiCurvePanel(dates, zeros, names=tuple(rate.label for rate in rates))


def aligned(data: Any, known: Any) -> Any:
    """Return other dates' ``data`` in the form of the ``known`` ones that were fitted."""
    if not isinstance(data, type(known)):
        raise InputError(
            f"The data must be a {type(known).__name__} like the fit's, not {data!r:.60}."
        )
    if data.labels != known.labels:
        odd = [
            x for x in (*known.labels, *data.labels) if (x in data.labels) != (x in known.labels)
        ]
        raise InputError(
            f"The data must have the fit's columns, in its order. They differ in "
            f"{name_some(odd or data.labels)}."
        )
    if isinstance(data, MultiCurvePanel):
        data = data.with_proxies_like(known)
    if known.macro is None and data.macro is not None:
        raise InputError("The fit used no macro series. Give them to the fit itself.")
    data = data.with_macro(data.macro or known.macro)
    for fitted in known.macro.series if known.macro else ():
        if (given := data.macro[fitted.name]).definition != fitted.definition:
            raise InputError(
                f"The fit has the macro series {fitted.description}, and these data have "
                f"{given.description}. Read it with the same transform and publication lag."
            )
    return data.with_surveys(known.surveys if data.surveys is None else data.surveys).on_grid()
