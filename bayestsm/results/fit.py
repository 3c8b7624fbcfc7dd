"""The result of any method."""

import itertools
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from bayestsm.checks import check_count, option
from bayestsm.data import Panel, Rate, YieldPanel
from bayestsm.data.rates import parse_rates
from bayestsm.display import OnAxes, as_figure, as_html
from bayestsm.errors import InputError
from bayestsm.models.core.draws import draw_yields, quantities, thin, to_columns
from bayestsm.models.core.model import LatentModel
from bayestsm.models.core.parameters import Quantity, Values
from bayestsm.models.core.problems import Estimate, Problem, of_computation
from bayestsm.models.core.protocols import DescribesRates, HasJumps, PricesBonds
from bayestsm.results.bands import Band, tails
from bayestsm.results.diagnostics import Diagnostics, chain_table
from bayestsm.results.grade import Graded, grade_of, of_data, worst_first
from bayestsm.results.identification import Identification, contraction
from bayestsm.results.moments import MomentTest
from bayestsm.results.premia import Premia, Split
from bayestsm.results.saving import FIT_FIELDS, write_fit
from bayestsm.results.text_warnings import from_texts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The last paths of the factors, under their fit. One set is kept, of at most 128 MB.
_kept_paths: "WeakKeyDictionary[Fit, list[np.ndarray]]" = WeakKeyDictionary()
_MOST_KEPT = 16_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Graded):
    """A model estimated on data. Every value is in decimals per year and in years.

    Attributes
    ----------
    model : Model
    data : YieldPanel, MultiCurvePanel or ReturnPanel
    method : {"nuts", "map", "qmle", "emm", "ols"}
    seed : int
        Repeats the fit, and seeds the draws behind its bands.
    settings : mapping
        Those of the sampler, or of EMM.
    idata : xarray.DataTree
        For ArviZ. NUTS draws are in ``posterior``; draws from the normal approximation of the
        other methods are in ``approximation``.
    loglik : float
        Constants included; for NUTS, at the best draw.
    converged : bool
        Whether the sampler or the optimiser did. `grade` says whether the result can be used.
    warnings : tuple of str
        The problems that need action, in words and worst first.
    recorded : tuple of Problem, optional
        What was found when it was fitted. Read `problems`.
    """

    model: LatentModel
    data: Panel
    method: str
    seed: int
    settings: Mapping[str, Any]
    idata: xr.DataTree
    loglik: float
    converged: bool
    warnings: tuple[str, ...]
    recorded: tuple[Problem, ...] | None = None

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        about = f"{self.model.name} to {self.data.n_obs:,} dates: {self.kind}"
        grade = "" if self.recorded is None else f", grade {self.grade}"
        return f"<Fit of {about}, {state}{grade}>"

    def _repr_html_(self) -> str:
        return as_html("fit", self)

    def plot(self, kind: str | None = None, *, prob: float = 0.95, ax: OnAxes = None) -> "Figure":
        """Draw the fit, in per cent or basis points.

        Parameters
        ----------
        kind : str, optional
            "curve", the default; "fitted", "factors", "volatility", "correlations", "premia",
            "expectations" or "residuals"; "traces" or "prior"; or what only some models have:
            "jumps", "shadow_rate", "spreads" or "surveys". Without a curve it is "factors".
        prob : float
            The bands' probability.
        ax : Axes or sequence of Axes, optional
            One for each panel. By default there is a new figure.

        Returns
        -------
        Figure
            In a notebook it shows itself, and ``savefig`` writes it to a file.
        """
        return as_figure("fit", self, ax, kind, prob)

    def to_frame(self) -> pd.DataFrame:
        """Return the parameters as a tidy table.

        Returns
        -------
        DataFrame
            `summary`, in decimals, with the ``parameter`` as a column.
        """
        return self.summary().reset_index()

    @cached_property
    def problems(self) -> tuple[Problem, ...]:
        """Each problem and note, the data's included, worst first.

        One has a ``code``, a ``message``, a ``remedy``, a ``severity`` and an ``aspect``. A fit of
        release 0.1.0 has none on record, so its model examines it again.
        """
        if self.recorded is None:
            draws = {str(name): array.to_numpy() for name, array in self.draws.items()}
            estimate = Estimate(self.estimate, self.data, self.sampled, draws)
            found = from_texts(self.warnings, list(self.model.problems(estimate)))
        else:
            known = set(map(str, self.recorded))
            found = [*self.recorded, *from_texts(set(self.warnings) - known, ())]
        if not self.converged and grade_of(found) != "fail":
            remedy = f"Fit again with another {option('seed')}."
            found.append(of_computation("not-converged", "It has not converged.", remedy, True))
        return worst_first([*found, *of_data(self.data.warnings)])

    @property
    def kind(self) -> str:
        """What kind of answer this is, such as "posterior" or "quasi-posterior mode"."""
        if other := {"emm": "efficient method of moments", "ols": "least squares"}.get(self.method):
            return other
        kinds = {"nuts": "posterior", "map": "posterior mode", "qmle": "maximum likelihood"}
        return ("" if self.model.exact else "quasi-") + kinds[self.method]

    @property
    def sampled(self) -> bool:
        """Whether the draws come from a sampler rather than from a normal approximation."""
        return "posterior" in self.idata.children

    @property
    def draws(self) -> xr.Dataset:
        """The parameter draws (chain, draw, ...) that every band is made from."""
        return self.idata["posterior" if self.sampled else "approximation"].to_dataset()

    @property
    def estimate(self) -> Values:
        """The posterior mean or the maximum, by parameter name."""
        return {str(k): v.to_numpy().copy() for k, v in self.idata["estimate"].data_vars.items()}

    @cached_property
    def elements(self) -> dict[str, Quantity]:
        """The declaration behind each row of `summary`."""
        coords = self.model.coords(self.data)
        return {label: q for q in quantities(self.model) for label in q.labels(coords)}

    @property
    def modes(self) -> pd.DataFrame:
        """The modes found: the one chosen, its rivals from the highest down, then any degenerate.

        ``distance`` is the shortfall in the method's own objective, and ``starts`` counts the
        starting points that led there. The other columns are the parameters.
        """
        modes = self.idata["modes"].to_dataset()
        names = ("distance", "loglik", "starts", "degenerate")
        head = pd.DataFrame({name: modes[name] for name in names})
        return head.join(pd.DataFrame(to_columns(self.model, modes), columns=list(self.elements)))

    @property
    def n_params(self) -> int:
        """The number of free parameters, those on a boundary included."""
        return self.model.layout(self.data).size

    @property
    def aic(self) -> float:
        """Akaike's criterion at `loglik`, which is the maximum for QMLE only."""
        return 2 * self.n_params - 2 * self.loglik

    @property
    def bic(self) -> float:
        """Schwarz's criterion at `loglik`, counting a date as one observation."""
        return float(np.log(self.data.n_obs)) * self.n_params - 2 * self.loglik

    @cached_property
    def _chain_table(self) -> pd.DataFrame:
        return chain_table(to_columns(self.model, self.draws), list(self.elements))

    @property
    def diagnostics(self) -> Diagnostics | None:
        """The worst R-hat, ESS and BFMI, and the divergences. None for any method but NUTS."""
        if not self.sampled:
            return None
        return Diagnostics.of(self._chain_table, self.idata["sample_stats"].to_dataset())

    @property
    def moment_test(self) -> MomentTest | None:
        """EMM's χ² test and score t-ratios. None for the other methods."""
        known = "moments" in self.idata.children
        return MomentTest.of(self.idata["moments"].to_dataset()) if known else None

    @property
    def verdict(self) -> str:
        """Whether the result can be used, in words."""
        if self.sampled:
            detail = str(self.diagnostics)
        elif self.method == "ols":
            detail = "regressions, with no search"
        else:
            reached = self.idata["modes"]["starts"].to_numpy()
            height = self.moment_test or f"log-likelihood {self.loglik:,.2f}"
            detail = f"{height}, reached from {reached[0]} of {reached.sum()} starts"
        refusal = f"Do not report this {self.kind}: see the warnings."
        if not self.converged:
            return f"NOT converged ({detail}). {refusal}"
        if self.grade == "pass":
            return f"Converged ({detail})."
        advice = refusal if self.grade == "fail" else "Read the warnings too."
        return f"Converged ({detail}), but graded {self.grade}. {advice}"

    def identification(self) -> Identification:
        """Return the Fisher information's rank and weak directions, and the priors' contraction.

        Returns
        -------
        Identification
            ``directions``, the eigenvectors of the scaled information, weakest first; the
            ``unidentified`` parameters; and each parameter's prior-to-posterior ``contraction``.
        """
        shrunk = None
        if "prior" in self.idata.children:
            prior = self.idata["prior"].to_dataset()
            shrunk = contraction(self.model.layout(self.data), prior, self.draws)
        return Identification.of(self.idata["information"].to_dataset(), shrunk)

    def covariance(self, kind: str | None = None) -> pd.DataFrame:
        """Return the covariance matrix of the rows of `summary`.

        Parameters
        ----------
        kind : str, optional
            For QMLE, "sandwich" (the default), "hessian", "opg" (outer product of the scores) or
            "newey-west". MAP has "hessian", NUTS "posterior", and the other methods their own
            name. Estimates on a boundary have NaN.

        Returns
        -------
        DataFrame
            Parameters × parameters, in products of their units (decimals and years).
        """
        stored = self.idata["uncertainty"]["covariance"]
        kinds = list(stored["kind"].to_numpy())
        if kind is not None and kind not in kinds:
            raise InputError(f"This {self.kind} has the covariances {', '.join(kinds)}.")
        matrix = stored.to_numpy()[kinds.index(kind or kinds[0])]
        return pd.DataFrame(matrix, list(self.elements), list(self.elements), copy=True)

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Tabulate the parameters, in decimals, with a row for each element.

        Parameters
        ----------
        prob : float
            The probability of the interval from ``lower`` to ``upper``: equal-tailed for NUTS, and
            otherwise normal, cut off at the parameter's range.

        Returns
        -------
        DataFrame
            Indexed by parameter, such as "mean[level]", in decimals and years. The columns are
            ``estimate``, ``sd``, ``lower``, ``upper``; for NUTS ``mcse``, ``ess_bulk``,
            ``ess_tail`` and ``r_hat``; otherwise each kind of standard error, such as
            ``se_hessian``; and ``status``: free, fixed, derived or boundary.

        Examples
        --------
        >>> import bayestsm as bt
        >>> data = bt.example_yields(start=1983, maturities="3m,1y,3y,5y,10y")
        >>> fit = bt.fit("afns0", data, "map", seed=0, progress=False)
        >>> summary = fit.summary()
        >>> summary.columns.tolist()
        ['estimate', 'sd', 'lower', 'upper', 'se_hessian', 'status']
        >>> summary.loc["decay", "status"]
        'free'
        """
        stored = self.idata["uncertainty"]
        errors = {
            f"se_{kind.replace('-', '_')}": np.diag(self.covariance(kind)) ** 0.5
            for kind in stored["kind"].to_numpy()
        }
        estimate = to_columns(self.model, self.idata["estimate"].to_dataset())
        sd = next(iter(errors.values()))
        if self.sampled:
            lower, upper = np.quantile(to_columns(self.model, self.draws), tails(prob), axis=(0, 1))
            extra = dict(self._chain_table.items())
        else:
            ranges = np.array([(q.support.lower, q.support.upper) for q in self.elements.values()])
            lower, upper = np.clip(estimate + np.outer(ndtri(tails(prob)), sd), *ranges.T)
            extra = errors
        columns = {"estimate": estimate, "sd": sd, "lower": lower, "upper": upper, **extra}
        index = pd.Index(list(self.elements), name="parameter")
        return pd.DataFrame(columns | {"status": stored["status"].to_numpy()}, index)

    def rng(self, seed: int | None = None) -> np.random.Generator:
        """Return the random numbers for what is derived from the fit, by default from its seed.

        Parameters
        ----------
        seed : int, optional
            By default `seed`.

        Returns
        -------
        numpy.random.Generator
            A new generator, which gives the same numbers on each call.
        """
        check_count(seed := self.seed if seed is None else seed, "The seed", 0)
        # Not the seed's own stream, which data simulated with the same seed would share.
        return np.random.default_rng([seed, 1])

    def rate_model(self, what: str) -> tuple[DescribesRates, YieldPanel]:
        """Return the model and the risk-free curve, or say that ``what`` needs them.

        Parameters
        ----------
        what : str
            The caller's name, for the `InputError` that a model of returns raises.

        Returns
        -------
        tuple of Model and YieldPanel
            The fit's model, and the risk-free zero yields among its data.
        """
        if not (isinstance(self.model, DescribesRates) and hasattr(self.data, "curve")):
            raise InputError(
                f"{what} is for models of yields, and {self.model.name} is none. A model of "
                "returns has its volatilities in Fit.factors."
            )
        return self.model, self.data.curve

    @property
    def rates(self) -> tuple[Rate, ...]:
        """What each column of the data is; empty for returns."""
        return getattr(self.data, "rates", ())

    def factors(self, prob: float = 0.95, draws: int = 400) -> Band:
        """Return the factors given all the data, with parameter and state uncertainty.

        Parameters
        ----------
        prob : float
            The probability of the equal-tailed interval.
        draws : int
            The number of joint draws of the parameters and the factors.

        Returns
        -------
        Band
            ``mean``, ``lower`` and ``upper``, each dates × factors, in decimals. A GARCH model's
            factors are conditional standard deviations over one time step.
        """
        names = self.model.shown_factors
        return self.band(lambda _, factors: factors[:, : len(names)], names, prob, draws)

    def fitted(
        self, prob: float = 0.95, draws: int = 400, maturities: Iterable[str | float] | None = None
    ) -> Band:
        """Return the model's rates, without measurement error, for the data's or any maturities.

        A multi-curve model also takes names such as "ibor 3m" and "fra 3x6".

        Parameters
        ----------
        prob : float
            The probability of the equal-tailed interval.
        draws : int
            The number of joint draws of the parameters and the factors.
        maturities : str or sequence, optional
            As labels ("3m"), in years, or as a range ("1y..10y/1y"). By default the data's columns.

        Returns
        -------
        Band
            ``mean``, ``lower`` and ``upper``, each dates × maturities: continuously compounded
            rates, in decimals per year.
        """
        model, _ = self.rate_model("fitted")
        rates = self.rates if maturities is None else parse_rates(maturities)
        labels = [rate.label for rate in rates]
        if not (isinstance(self.model, PricesBonds) or tuple(labels) == self.data.labels):
            raise InputError(
                f"{self.model.name} describes one rate. For others, give prices of risk to "
                "fit.model.bond_yields."
            )
        return self.band(lambda v, factors: model.pricer(v, rates)(factors), labels, prob, draws)

    def term_premia(
        self,
        maturities: str | Iterable[str | float] | None = None,
        *,
        data: Panel | None = None,
        prob: float = 0.95,
        draws: int = 400,
    ) -> Premia:
        """Split yields into their risk-neutral part and the term premium.

        Parameters
        ----------
        maturities : str or sequence, optional
            As labels or in years. By default those of 1, 2, 5 and 10 years that the curve reaches.
            A forward rate is written "5y5y" or "5y in 5y"; "1y in 9y" runs from nine years ahead to
            ten.
        data : Panel, optional
            Other dates of the same series, such as later or daily ones. Nothing is estimated again.
        prob : float
            The probability of the equal-tailed interval.
        draws : int
            The number of joint draws of the parameters and the factors.

        Returns
        -------
        TermPremia
            The bands ``fitted``, ``risk_neutral`` and ``premium``: dates × maturities, in decimals
            per year. For a point estimate their ``mean`` is at that estimate. A model of real
            yields gives `InflationPremia`, and by default "5y5y" too.

        Examples
        --------
        >>> import bayestsm as bt
        >>> data = bt.example_yields(start=1983, maturities="3m,1y,3y,5y,10y")
        >>> fit = bt.fit("afns0", data, "map", seed=0, progress=False)
        >>> premia = fit.term_premia("2y,10y", draws=50)
        >>> premia.premium.mean.shape
        (98, 2)
        >>> premia.to_frame().columns[-3:].tolist()
        ['premium', 'premium_lower', 'premium_upper']
        """
        split = self.premium_split(maturities, data)
        band = self.band(lambda v, x: split.pricer(v)(x), split.labels, prob, draws, split.data)
        if not self.sampled:
            band.mean[:] = split.mean(self.estimate, draws, self.rng())
        return split.premia(band)

    def premium_split(
        self, maturities: str | Iterable[str | float] | None, data: Panel | None = None
    ) -> Split:
        """Check the arguments of `term_premia`, and that the model has any.

        Parameters
        ----------
        maturities, data
            As in `term_premia`.

        Returns
        -------
        Split
            What `term_premia` evaluates on each draw.
        """
        model, _ = self.rate_model("term_premia")
        if not isinstance(model, PricesBonds):
            raise InputError(
                f"{self.model.name} describes one rate, which says nothing about prices of risk, "
                "so it has no term premium. Fit a model of the curve, such as afns0 or acm."
            )
        return Split(model, self.data, maturities, data)

    def band(
        self,
        function: Callable[[Values, np.ndarray], np.ndarray],
        columns: Iterable[str],
        prob: float = 0.95,
        draws: int = 400,
        data: Panel | None = None,
    ) -> Band:
        """Summarise any function of the parameters and the factors over joint draws of both.

        Parameters
        ----------
        function : callable
            Takes a draw's parameters, by name, and its factors (dates, factors). Returns an array
            (dates, columns).
        columns : sequence of str
            The names of those columns.
        prob : float
            The probability of the equal-tailed interval.
        draws : int
            The number of joint draws of the parameters and the factors.
        data : Panel, optional
            Take the factors from these data, which have the same columns as the fit's.

        Returns
        -------
        Band
            ``mean``, ``lower`` and ``upper``, each dates × columns, in the function's units.
        """
        paths = itertools.starmap(function, self.joint_draws(draws, data))
        return Band.of(paths, draws, (data or self.data).dates, list(columns), prob)

    def joint_draws(
        self, draws: int, data: Panel | None = None
    ) -> Iterator[tuple[Values, np.ndarray]]:
        """Yield draws of the parameters, each with a path of the factors (dates, n).

        Parameters
        ----------
        draws : int
            The number of joint draws of the parameters and the factors.
        data : Panel, optional
            As in `band`.

        Yields
        ------
        tuple of dict and ndarray
            The parameters by name, and the factors (dates, factors) given all the data.
        """
        data, rng = data or self.data, self.rng().spawn(1)[0]
        thinned = [self.model.restarted(v, self.data, data, rng) for v in thin(self.draws, draws)]
        return zip(thinned, self._factor_paths(thinned, data), strict=True)

    def _factor_paths(self, thinned: list[Values], data: Panel) -> Iterator[np.ndarray]:
        """Draw the factors for each of these draws. The fit's bands share one such pass."""
        rng, count = self.rng(), len(thinned)
        paths = (self.model.draw_factors(values, data, rng) for values in thinned)
        size = count * len(data.dates) * len(self.model.factor_names)
        if data is not self.data or size > _MOST_KEPT:
            return paths
        if len(found := _kept_paths.get(self, [])) != count:
            _kept_paths.clear()
            found = _kept_paths[self] = list(paths)
        return (path.copy() for path in found)

    def residuals(self) -> pd.DataFrame:
        """Return observed minus fitted yields, at `estimate` and the filtered factors.

        Short-rate and GARCH models have no measurement error, so theirs are one-step errors.

        Returns
        -------
        DataFrame
            Dates × the data's columns, in decimals; NaN where a value is missing.
        """
        fitted = self.model.fitted(self.estimate, self.data)
        return pd.DataFrame(self.data.values - fitted, self.data.dates, list(self.data.labels))

    def errors(self) -> pd.DataFrame:
        """Tabulate the `residuals` of each maturity.

        Returns
        -------
        DataFrame
            A row for each column of the data: the count ``n``, and the ``mean``, ``mae`` and
            ``rmse`` in decimals.
        """
        errors = self.residuals()
        columns = {"n": errors.count(), "mean": errors.mean(), "mae": errors.abs().mean()}
        return pd.DataFrame(columns | {"rmse": (errors**2).mean() ** 0.5}).rename_axis(
            self.data.dimension
        )

    def truncations(self) -> pd.Series:
        """Count the dates on which the filter raises each factor to zero, at `estimate`.

        Returns
        -------
        Series
            The number of dates, by factor.
        """
        counts = self.model.truncations(self.estimate, self.data).sum(axis=0)
        names = self.model.shown_factors
        return pd.Series(counts[: len(names)], list(names), name="dates")

    @property
    def has_jumps(self) -> bool:
        """Whether `jump_probabilities` applies."""
        if not isinstance(self.model, HasJumps):
            return False
        return self.model.jump_probabilities(self.estimate, self.data) is not None

    def jump_probabilities(self, draws: int = 400) -> pd.DataFrame:
        """Return each factor's probability of a jump since the last date, averaged over draws.

        Parameters
        ----------
        draws : int
            The number of parameter draws.

        Returns
        -------
        DataFrame
            Dates × the factors that can jump. NaN on the first date, and on any date without
            factors.
        """
        if not self.has_jumps:
            raise InputError(f"{self.model.name} has no jumps.")
        model = cast(HasJumps, self.model)
        each = [model.jump_probabilities(v, self.data) for v in thin(self.draws, draws)]
        chances = np.mean(np.array(each), 0)
        names = self.model.factor_names[: chances.shape[1]]
        return pd.DataFrame(chances, self.data.dates, list(names))

    def predictive(self, draws: int = 200, seed: int | None = None) -> xr.DataTree:
        """Simulate a whole new panel from each of ``draws`` parameter draws.

        Parameters
        ----------
        draws : int
            The number of panels.
        seed : int, optional
            By default the fit's.

        Returns
        -------
        xarray.DataTree
            ArviZ's groups ``observed_data`` and ``posterior_predictive``, in decimals, on the
            data's dates and columns. For any method but NUTS the second is called ``predictive``.
        """
        rng = self.rng(seed)
        group = "posterior_predictive" if self.sampled else "predictive"
        panels = draw_yields(self.model, self.data, self.draws, draws, rng)
        observed = self.idata["observed_data"].to_dataset()
        return xr.DataTree.from_dict({group: panels, "observed_data": observed})

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write one netCDF file, which `bayestsm.load` reads. It appears whole or not at all.

        Parameters
        ----------
        path : path
            The file to write, such as "fit.nc".
        overwrite : bool
            Replace the file if it exists.
        """
        record = {name: getattr(self, name) for name in FIT_FIELDS}
        record |= {"settings": dict(self.settings), "warnings": self.warnings}
        if self.recorded is not None:
            record["problems"] = [problem.to_dict() for problem in self.recorded]
        write_fit(path, overwrite, self.model, self.data, self.idata, record)


def check_fit(fit: object, what: str) -> None:
    """Raise `InputError` unless the function ``what`` was given a fit."""
    if not isinstance(fit, Fit):
        raise InputError(
            f"{what} takes a Fit, from bayestsm.fit or bayestsm.load, not {fit!r:.60}."
        )
