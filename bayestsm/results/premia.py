"""The split of a fit's yields into expectations and term premia."""

import re
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from bayestsm.checks import name_some
from bayestsm.data import Rate, YieldPanel
from bayestsm.data.maturities import maturity_label, parse_maturities, parse_maturity
from bayestsm.display import OnAxes, as_figure, as_html
from bayestsm.errors import FitWarning, InputError
from bayestsm.models.core.parameters import Values
from bayestsm.models.core.protocols import Pricer, PricesBonds, TakesSurveys, has_real_yields
from bayestsm.models.core.rate_data import aligned
from bayestsm.results.bands import Band

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: A band this wide, in decimals, comes from draws whose dynamics explode.
_WILD = 0.25

#: Two readings of one date's yields may differ by this much.
_SAME = 0.5e-4

#: And two vintages of a macro series by this share of its standard deviation, on average.
_REVISED = 0.5

#: "1y6m" is a maturity, so only years can be run together.
_FORWARD = re.compile(r"(?P<start>\d+y)(?P<tenor>\d+y)|(?P<length>\S+) +in +(?P<wait>\S+)")


class _Shown:
    """How premia show themselves. A NamedTuple takes no mixin, so its subclass does."""

    __slots__ = ()

    def to_frame(self: Any) -> pd.DataFrame:
        """Return one long table, as for a CSV.

        Returns
        -------
        DataFrame
            Indexed by ``date`` and ``maturity``, in decimals per year. Each band has three
            columns, such as ``premium``, ``premium_lower`` and ``premium_upper``.
        """
        parts = [
            band.to_frame().set_axis([name, f"{name}_lower", f"{name}_upper"], axis=1)
            for name, band in self._asdict().items()
        ]
        return pd.concat(parts, axis=1).rename_axis(["date", "maturity"])

    def _repr_html_(self) -> str:
        return as_html("premia", self)

    def plot(
        self,
        maturities: str | Iterable[str] | None = None,
        *,
        published: Any = None,
        prob: float = 0.95,
        ax: OnAxes = None,
    ) -> "Figure":
        """Draw the premia in per cent; for real yields, the stacked parts at one maturity.

        Parameters
        ----------
        maturities : str or sequence, optional
            Labels such as "10y". By default up to four, or on a single ``ax`` ten years.
        published : path or DataFrame, optional
            Premia to draw beside them, as for `bayestsm.compare_premia`.
        prob : float
            It only labels the bands.
        ax : Axes or sequence of Axes, optional
            One for each panel. By default there is a new figure.

        Returns
        -------
        Figure
            In a notebook it shows itself, and ``savefig`` writes it to a file.
        """
        return as_figure("premia", self, ax, maturities, published, prob)


class _NominalParts(NamedTuple):
    fitted: Band
    risk_neutral: Band
    premium: Band


class _JointParts(NamedTuple):
    fitted: Band
    risk_neutral: Band
    premium: Band
    breakeven: Band
    expected_inflation: Band
    inflation_premium: Band
    liquidity_premium: Band
    real_premium: Band
    expected_real_rate: Band


class TermPremia(_NominalParts, _Shown):
    """Fitted yields, their risk-neutral part, and the premium between, by date and maturity.

    A named tuple of the bands ``fitted``, ``risk_neutral`` and ``premium``, in decimals per year.
    """

    __slots__ = ()


class InflationPremia(_JointParts, _Shown):
    """`TermPremia` of the nominal curve, and the parts that a real curve adds to them.

    A named tuple of the bands below, in decimals per year. In every draw::

        fitted = risk_neutral + premium
        breakeven = expected_inflation + inflation_premium - liquidity_premium
        premium = real_premium + inflation_premium
        risk_neutral = expected_real_rate + expected_inflation

    The breakeven rate is the fitted nominal yield less the indexed bond's.
    """

    __slots__ = ()


type Premia = TermPremia | InflationPremia


def named_premia(premia: Premia) -> Band:
    """Return the premia as "10y", and any other parts as "inflation_premium 10y" and so on."""
    others = list(premia._asdict().items())[len(TermPremia._fields) :]
    bands = [Band(*(part.add_prefix(f"{name} ") for part in band)) for name, band in others]
    return Band(*(pd.concat(parts, axis=1) for parts in zip(premia.premium, *bands, strict=True)))


def _differences(new: YieldPanel, old: YieldPanel) -> list[str]:
    """Say so if other data seem to have been read in another way than the fit's."""
    gap = (new.to_frame() - old.to_frame()).abs().max(axis=None)
    if not gap > _SAME:
        return []
    return [
        f"On the fit's own dates these yields differ from its data, by up to {1e4 * gap:,.0f} bp. "
        "Unless the fit is of averages, read both with the same options."
    ]


def _other_questions(model: PricesBonds, data: Any) -> list[str]:
    """Say so unless the surveys of other data have the questions that the fit has."""
    block = model.survey_block if isinstance(model, TakesSurveys) else None
    if block is None:
        return ["The fit used no surveys, so these are ignored. Give them to the fit itself."]
    if absent := [name for name in block.names if name not in data.surveys.questions]:
        return [
            f"These surveys lack the fit's questions {name_some(absent)}, and any others are "
            "ignored. Give none, and the fit's own are used."
        ]
    return []


def _other_macro(new: Any, old: Any) -> list[str]:
    """Say so if other data's macro series differ from the fit's by more than revisions do."""
    ours, theirs = old.macro.to_frame(), new.macro.to_frame()[list(old.macro.names)]
    if len(far := ours.columns[(theirs - ours).abs().mean() > _REVISED * ours.std()]):
        return [
            f"On the fit's own dates, {name_some(far)} differ from its series. Check the units."
        ]
    return []


def _usual(curve: YieldPanel, shortest_real: float | None) -> list[Any]:
    """Return the default maturities. Those of a real curve do not reach below it."""
    usual: list[Any] = [years for years in (1, 2, 5, 10) if years <= curve.maturities[-1]]
    if shortest_real is not None:
        usual = [years for years in usual if years >= shortest_real] or [shortest_real]
        usual += ["5y5y"] if {5, 10} <= set(usual) else []
    return usual or [curve.labels[-1]]


def _spans(maturities: str | Iterable[str | float]) -> dict[str, tuple[float, float]]:
    """Return each label's start and end in years: the spot yields, then the forward rates."""
    if isinstance(maturities, str):
        maturities = maturities.split(",")
    listed = list(maturities) if isinstance(maturities, Iterable) else [maturities]
    spots, forwards = [], {}
    for each in listed:
        if match := _FORWARD.fullmatch(str(each).strip().lower()):
            start = parse_maturity(match["start"] or match["wait"])
            tenor = parse_maturity(match["tenor"] or match["length"])
            forwards[f"{maturity_label(tenor)} in {maturity_label(start)}"] = start, start + tenor
        elif str(each).strip():
            spots.append(each)
    years = parse_maturities(spots) if spots or not forwards else np.zeros(0)
    return {maturity_label(x): (0.0, float(x)) for x in years} | forwards


def _parts(fitted: np.ndarray, neutral: np.ndarray, *of_inflation: np.ndarray) -> list[np.ndarray]:
    """Return the fields of `TermPremia`; or given the model's parts of inflation, of the other."""
    nominal = [fitted, neutral, premium := fitted - neutral]
    if not of_inflation:
        return nominal
    breakeven, expected, liquidity = of_inflation
    risk = breakeven - expected + liquidity
    return [*nominal, breakeven, expected, risk, liquidity, premium - risk, neutral - expected]


class Split:
    """Some yields on the dates of a fit's ``known`` data, or of other ``data``, to be split."""

    def __init__(
        self,
        model: PricesBonds,
        known: Any,
        maturities: str | Iterable[str | float] | None,
        data: Any,
    ) -> None:
        curve = known.curve
        self._kind: Any = InflationPremia if has_real_yields(model) else TermPremia
        real = min((rate.tenor for rate in known.rates if rate.kind == "real"), default=None)
        spans = _spans(_usual(curve, real) if maturities is None else maturities)
        starts, ends = np.transpose(list(spans.values()))
        years = np.setdiff1d(np.r_[starts, ends], 0.0)
        self.model, self.rates = model, [Rate("zero", float(x)) for x in years]
        # A forward rate is the difference of two log prices, over its tenor.
        signs = 1.0 * (years[:, None] == ends) - (years[:, None] == starts)
        self._weights = signs * years[:, None] / (ends - starts) if starts.any() else None
        self.names = list(spans)
        self.labels = self.names * len(self._kind._fields)
        self._known = known
        self.data = known if data is None else aligned(data, known)
        self.doubts = _differences(self.data.curve, curve)
        if (quote := self.data.curve.quote) != curve.quote:
            self.doubts.append(f"These data were read as {quote}, the fit's as {curve.quote}.")
        if real is not None and years[0] < real:
            self.doubts.append(
                f"The real curve starts at {maturity_label(real)}, so the split of shorter yields "
                "into inflation and real rates is an extrapolation."
            )
        if self.data.macro is not known.macro:
            self.doubts += _other_macro(self.data, known)
        if self.data.surveys is not known.surveys:
            self.doubts += _other_questions(model, self.data)

    def pricer(self, values: Values) -> Pricer:
        """Return the function that gives each part at each maturity, in the result's order."""
        model: Any = self.model
        pricers = [model.pricer(values, self.rates, neutral) for neutral in (False, True)]
        if self._kind is InflationPremia:
            pricers += model.inflation_pricers(values, [rate.tenor for rate in self.rates])

        def split(factors: np.ndarray) -> np.ndarray:
            rates = [price(factors) for price in pricers]
            if self._weights is not None:
                rates = [each @ self._weights for each in rates]
            return np.concatenate(_parts(*rates), axis=-1)

        return split

    def mean(self, values: Values, draws: int, rng: np.random.Generator) -> Any:
        """Average those over draws of the factors, at a point estimate."""
        model: Any = self.model
        # A restart changes where the factors begin, and not how they are priced.
        starts = (model.restarted(values, self._known, self.data, rng) for _ in range(draws))
        paths = (model.draw_factors(start, self.data, rng) for start in starts)
        return sum(map(self.pricer(values), paths)) / draws

    def premia(self, band: Band) -> Premia:
        """Take a band of those apart, and warn of what is doubtful."""
        m, doubts = len(self.names), list(self.doubts)
        complete = self.data.dates[np.isfinite(self.data.values).all(axis=1)]
        if not np.isfinite(band.upper[band.upper.index.isin(complete)]).all(axis=None):
            raise InputError(
                "For some draws a bond price is infinite, so it has no premium. Choose shorter "
                "maturities, or hold the dynamics stationary with a prior."
            )
        firsts = range(0, len(self.labels), m)
        found = self._kind(*(Band(*(x.iloc[:, k : k + m] for x in band)) for k in firsts))
        mean, lower, upper = found.premium
        if len(wild := mean.columns[np.maximum(upper - lower, (mean - lower).abs()).max() > _WILD]):
            doubts.append(
                f"At {name_some(wild)} the premium's draws lie over {_WILD:.0%} apart, "
                "as the dynamics of some explode. The fit does not determine it."
            )
        for message in doubts:
            warnings.warn(message, FitWarning, stacklevel=3)
        return found
