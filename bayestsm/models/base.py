"""What every model has: declared parameters, a PyMC graph, starting values and simulation."""

import dataclasses
import operator
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from bayestsm.checks import choose
from bayestsm.data import Panel
from bayestsm.errors import InputError
from bayestsm.models.layout import Coords, Layout
from bayestsm.models.parameters import Parameter, Quantity, Values
from bayestsm.models.priors import Prior, as_numbers

if TYPE_CHECKING:
    import pymc as pm

#: Name -> PyTensor variable.
Tensors = dict[str, Any]


class Frozen(Mapping[str, Any]):
    """An immutable mapping that can be hashed and pickled."""

    def __init__(self, items: Mapping[str, Any]) -> None:
        self._items = dict(sorted(items.items()))

    def __getitem__(self, key: str) -> Any:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(tuple(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


class Concentrated(NamedTuple):
    """Parameters whose likeliest values, given the rest, ``best`` finds in closed form."""

    names: tuple[str, ...]
    best: Callable[[Values], Values]


class Regressed(NamedTuple):
    """Estimates, whether they converged, and a function for their covariance.

    That has a row for each element of each parameter, in the order of declaration.
    """

    values: Values
    converged: bool
    covariance: Callable[[], np.ndarray]


def _as_prior(name: str, prior: Any) -> Prior:
    if isinstance(prior, Mapping) and "distribution" in prior:
        return Prior(**prior)
    if not isinstance(prior, Prior):
        raise InputError(
            f"The prior of {name} must be a Prior, such as Prior('Normal', mu=0.5, sigma=0.1), "
            "or a table with a 'distribution' and its arguments."
        )
    return prior


@dataclass(frozen=True, kw_only=True)
class Model[P: Panel](ABC):
    """An immutable model specification. A subclass's own fields are its options.

    Parameters
    ----------
    priors : mapping
        Parameter name -> `Prior`, replacing the default.
    fixed : mapping
        Parameter name, or one element's such as ``"mean[level]"``, -> its value in decimals.
    """

    priors: Mapping[str, Any] = field(default_factory=dict)
    fixed: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        names = [parameter.name for parameter in self.parameters()]
        for what, given in ("priors", self.priors), ("fixed", self.fixed):
            if not isinstance(given, Mapping):
                raise InputError(f"{what} must map parameter names to values, not be {given!r}.")
        for name in self.priors:
            choose(name, names, f"The name of a prior of {self.name}")
        for key in self.fixed:
            choose(str(key).partition("[")[0], names, f"A fixed parameter of {self.name}")
        priors = {name: _as_prior(name, prior) for name, prior in self.priors.items()}
        fixed = {key: as_numbers(value, key) for key, value in self.fixed.items()}
        object.__setattr__(self, "priors", Frozen(priors))
        object.__setattr__(self, "fixed", Frozen(fixed))

    def _choose(self, **choices: tuple[Any, ...]) -> None:
        """Check options against their choices, and store the choice: 2 for 2.0."""
        for name, allowed in choices.items():
            choose(value := getattr(self, name), allowed, name)
            object.__setattr__(self, name, allowed[allowed.index(value)])

    @property
    @abstractmethod
    def name(self) -> str:
        """The model's name in the registry."""

    @property
    def exact(self) -> bool:
        """False if the likelihood is a quasi-likelihood."""
        return True

    @abstractmethod
    def parameters(self) -> tuple[Parameter, ...]:
        """Declare what is estimated."""

    def derived(self) -> tuple[Quantity, ...]:
        """Declare the functions of the parameters that are reported beside them."""
        return ()

    def derive(self, p: Tensors) -> Tensors:
        """Express each `derived` quantity in the parameters ``p``."""
        return {}

    @abstractmethod
    def coords(self, data: P) -> Coords:
        """Label the dimensions of the parameters."""

    @abstractmethod
    def inputs(self, data: P) -> Values:
        """Return the arrays that the graph takes from the data."""

    @abstractmethod
    def terms(self, p: Tensors, inputs: Tensors) -> Any:
        """Express each date's log-likelihood, given the dates before, in the parameters."""

    @abstractmethod
    def observe(self, p: Tensors, inputs: Tensors, data: P) -> None:
        """Add the observed variable, whose log-likelihood is `terms`, to the model in context."""

    @abstractmethod
    def check(self, data: P) -> None:
        """Raise `InputError` if the model cannot be estimated on these data."""

    @abstractmethod
    def starts(self, data: P, rng: np.random.Generator) -> Iterator[Values]:
        """Yield starting values for the mode search."""

    def given(self, data: P, near: Self | None = None) -> Self:
        """Return the model with whatever it takes from these data and then holds fixed.

        ``near`` is the result for similar data, as a place to start.
        """
        return self

    @property
    def constants(self) -> dict[str, Any]:
        """The fields that `given` sets, as JSON can hold them."""
        return {}

    def maximise(self, data: P, last: tuple[Self, Values] | None) -> tuple[Values, bool] | None:
        """Return the QMLE and whether it converged, if the model has a quicker way than a search.

        ``last`` is the model and the estimate of similar data.
        """
        return None

    def regress(self, data: P) -> Regressed:
        """Return the least-squares estimates, if the model is made of regressions."""
        raise InputError(f"OLS is for acm and acm-multicurve, and {self.name} is neither.")

    @property
    def of_regressions(self) -> bool:
        """Whether its likelihood is that of regressions on functions of the data.

        It is then no density of the data, and the scores of its few sources of error are collinear.
        """
        return False

    @property
    def reading(self) -> dict[str, Any]:
        """The keywords of the readers that suit it, for a user who gives none."""
        return {}

    def doubt(self) -> str | None:
        """Say what went wrong in `given`, if anything did."""
        return None

    def neighbours(self, values: Values, data: P) -> Iterator[Values]:
        """Yield starting values that may lead to a rival of the mode at ``values``."""
        yield from ()

    def concentrated(self, data: P) -> Concentrated | None:
        """Say which parameters QMLE need not search over. Its function must suit any thread."""
        return None

    def long_paths(
        self, length: int, dt: float, rng: np.random.Generator
    ) -> Callable[[Values], np.ndarray]:
        """For EMM, return parameters -> paths (k, length) of one series, with fixed shocks.

        The function must be smooth in the parameters, and suit any thread.
        """
        raise InputError(f"EMM is for the short-rate models, and {self.name} is not one of them.")

    def objection(self, values: Values, data: P) -> str | None:
        """Say why a mode at ``values`` is degenerate, if it is. The search sets it aside."""
        return None

    def cautions(self, values: Values, data: P, sampled: bool) -> list[str]:
        """Say what the diagnostics cannot about an estimate, a posterior mean if ``sampled``."""
        return []

    def draw_cautions(self, draws: Values, data: P) -> list[str]:
        """Say the same about the draws (chain, draw, ...) that bands are made from."""
        return []

    @property
    def options(self) -> dict[str, Any]:
        """The model's options by name."""
        names = [f.name for f in dataclasses.fields(self) if f.name not in ("priors", "fixed")]
        return {name: getattr(self, name) for name in names}

    @property
    def description(self) -> str:
        """The name and the options, on one line."""
        options = ", ".join(f"{k}={v}" for k, v in self.options.items() if v is not None)
        return f"{self.name} ({options})"

    def replace(self, **changes: Any) -> Self:
        """Return a copy with other options, priors or fixed values."""
        return dataclasses.replace(self, **changes)

    def layout(self, data: P) -> Layout:
        """Resolve the priors and fixed values against the data's dimensions."""
        return Layout(self.parameters(), self.coords(data), self.priors, self.fixed)

    def build(self, data: P) -> "pm.Model":
        """Return the PyMC model of these data, for any of PyMC's own functions.

        Its variables are float64, whatever PyTensor's ``floatX``. PyMC's samplers need the two to
        agree, so another ``floatX`` gets a warning.
        """
        import pymc as pm
        import pytensor

        from bayestsm.ops.settings import own_settings

        if pytensor.config.floatX != "float64":
            warnings.warn(
                f"This model is float64, but PyTensor's floatX is {pytensor.config.floatX}, so "
                "PyMC's samplers will refuse it. Call them inside "
                "'with pytensor.config.change_flags(floatX=\"float64\")', or use bayestsm.fit.",
                stacklevel=2,
            )
        data = data.on_grid()
        layout = self.layout(data)
        with own_settings(), pm.Model(coords={"date": data.dates, **layout.coords}) as model:
            # Not pm.Data, which refuses NaN.
            inputs = {
                k: pytensor.shared(np.array(v, order="F"), k) for k, v in self.inputs(data).items()
            }
            p = self._with_sizes(layout.variables(), layout.coords)
            derived = self.derive(p)
            for quantity in self.derived():
                pm.Deterministic(quantity.name, derived[quantity.name], dims=quantity.dim)
            self.observe(p, inputs, data)
        return model

    def _with_sizes(self, p: Tensors, coords: Coords) -> Tensors:
        """State each length that the data do not set, so one graph serves any maturities."""
        import pytensor.tensor as pt

        return {
            q.name: pt.specify_shape(x, len(coords[str(q.dim)])) if q.set_size else x
            for q in self.parameters()
            for x in [p[q.name]]
        }

    def evaluate(self, method: str, values: Values, *flags: bool, **inputs: Any) -> Any:
        """Evaluate on arrays a method that builds tensors from ``p``, ``flags`` and ``inputs``."""
        shapes = tuple(
            (p.name, (len(values[p.name]),) if p.set_size else (None,) * bool(p.dim))
            for p in self.parameters()
        )
        arrays = {name: np.asarray(value, np.float64) for name, value in inputs.items()}
        ranks = tuple((name, (None,) * array.ndim) for name, array in arrays.items())
        function = _interpreted(self, method, flags, shapes, ranks)
        return function(*(np.asarray(values[name], float) for name, _ in shapes), *arrays.values())

    def _terms(self, p: Tensors, **inputs: Any) -> Any:
        return self.terms(p, inputs)

    def terms_at(self, values: Values, data: P) -> np.ndarray:
        """Evaluate `terms` once, without compiling the graph."""
        return self.evaluate("_terms", values, **self.inputs(data))

    def with_derived(self, values: Values) -> Values:
        """Add the derived quantities to one set of parameter values."""
        return values | self.evaluate("derive", values) if self.derived() else values


_Shapes = tuple[tuple[str, tuple[int | None, ...]], ...]


@lru_cache(maxsize=64)
def _interpreted(
    model: Model, method: str, flags: tuple[bool, ...], shapes: _Shapes, ranks: _Shapes
) -> Callable[..., Any]:
    """Interpret a small graph: its kernels are compiled already, and the rest is not worth it."""
    import pytensor
    import pytensor.tensor as pt

    from bayestsm.ops.settings import own_settings

    with own_settings():
        p = {name: pt.tensor(name, shape=shape) for name, shape in shapes}
        inputs = {name: pt.tensor(name, shape=shape) for name, shape in ranks}
        result = operator.attrgetter(method)(model)(p, *flags, **inputs)
        parts = result.values() if isinstance(result, dict) else result
        function = pytensor.function(
            [*p.values(), *inputs.values()],
            result if isinstance(result, pt.TensorVariable) else [pt.as_tensor(x) for x in parts],
            mode="FAST_COMPILE",
            on_unused_input="ignore",
        )

    def call(*arrays: np.ndarray) -> Any:
        with np.errstate(all="ignore"):
            outputs = function(*arrays)
        return dict(zip(result, outputs, strict=True)) if isinstance(result, dict) else outputs

    return call
