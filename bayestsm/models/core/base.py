"""What every model has: declared parameters, a PyMC graph, starting values and simulation."""

import dataclasses
import operator
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from bayestsm.checks import choose
from bayestsm.data import Panel
from bayestsm.errors import InputError
from bayestsm.models.core.deferred import pt
from bayestsm.models.core.hooks import adopt
from bayestsm.models.core.interpreter import evaluate
from bayestsm.models.core.parameter_vector import Layout
from bayestsm.models.core.parameters import Coords, Parameter, Quantity, Tensors, Values
from bayestsm.models.core.priors import Prior, as_numbers
from bayestsm.models.core.problems import Estimate, Problem

if TYPE_CHECKING:
    import pymc as pm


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


def no_macro(name: str) -> InputError:
    """Return the refusal of a model that is given macro series."""
    return InputError(
        f"{name} takes no macro series. afns0, dns and afns-garch do, with endpoint=constant."
    )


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

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        adopt(cls)

    def __post_init__(self) -> None:
        for option in dataclasses.fields(self):
            # A saved fit has a list where the model had a tuple.
            if isinstance(value := getattr(self, option.name), list):
                object.__setattr__(self, option.name, tuple(value))
        names = [parameter.name for parameter in self._possible_parameters()]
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

    def _possible_parameters(self) -> tuple[Parameter, ...]:
        """Declare what may be given a prior or a value, before the data are known."""
        return self.parameters()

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

    @property
    def has_prior_weight(self) -> bool:
        """Whether `log_prior_weight` applies."""
        return False

    def log_prior_weight(self, p: Tensors) -> Any:
        """Express the logarithm of a factor, at most 1, that multiplies the parameters' priors."""
        return pt.zeros(())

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

    def for_auxiliary(self, data: P) -> Self:
        """Return the model that uses these data's surveys and macro series, or refuse them."""
        if data.macro is not None:
            raise no_macro(self.name)
        if data.surveys is not None:
            raise InputError(
                f"{self.name} takes no surveys. They need a Kalman filter and yields that are "
                "linear in the factors: afns-garch, the other Nelson-Siegel models, or vasicek or "
                "affine with --set likelihood=kalman."
            )
        return self

    def without_surveys(self) -> Self:
        """Return the same model, without anything that it has for surveys."""
        return self

    @property
    def constants(self) -> dict[str, Any]:
        """The fields that `given` sets, as JSON can hold them."""
        return {}

    def neighbours(self, values: Values, data: P) -> Iterator[Values]:
        """Yield starting values that may lead to a rival of the mode at ``values``."""
        yield from ()

    def screen(self, values: Values, data: P) -> Iterator[Problem]:
        """Yield the problems that are cheap to find, for each mode and each window of a study."""
        yield from ()

    def problems(self, estimate: Estimate) -> Iterator[Problem]:
        """Yield the problems of a fit's estimate that its diagnostics cannot show."""
        yield from ()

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
        """Return a copy with other options, priors or fixed values.

        Parameters
        ----------
        **changes
            New values for any of the class's parameters. ``priors`` and ``fixed`` replace the whole
            mapping.

        Returns
        -------
        Model
            Of the same class. The original is unchanged.
        """
        return dataclasses.replace(self, **changes)

    def layout(self, data: P) -> Layout:
        """Resolve the priors and fixed values against the data's dimensions."""
        return Layout(self.parameters(), self.coords(data), self.priors, self.fixed)

    def build(self, data: P) -> "pm.Model":
        """Return the PyMC model of these data, for any of PyMC's own functions.

        Its variables are float64, whatever PyTensor's ``floatX``. PyMC's samplers need the two to
        agree, so another ``floatX`` gets a warning.

        Parameters
        ----------
        data : Panel
            The data that the model observes, with any surveys and macro series attached.

        Returns
        -------
        pymc.Model
            With the priors of the free parameters, in decimals and years, and the likelihood.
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
        if (surveyed := self.for_auxiliary(data)) is not self:
            return surveyed.build(data)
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
            if self.has_prior_weight:
                pm.Potential("prior_weight", self.log_prior_weight(p))
            self.observe(p, inputs, data)
        return model

    def _with_sizes(self, p: Tensors, coords: Coords) -> Tensors:
        """State each length that the data do not set, so one graph serves any maturities."""
        return {
            q.name: pt.specify_shape(x, len(coords[str(q.dim)])) if q.set_size else x
            for q in self.parameters()
            for x in [p[q.name]]
        }

    def evaluate(self, method: str, values: Values, *flags: bool, **inputs: Any) -> Any:
        """Evaluate on arrays the named method, which builds tensors from these arguments."""
        return evaluate(operator.attrgetter(method)(self), values, *flags, **inputs)

    def _terms(self, p: Tensors, **inputs: Any) -> Any:
        return self.terms(p, inputs)

    def terms_at(self, values: Values, data: P) -> np.ndarray:
        """Evaluate `terms` on arrays."""
        return evaluate(self._terms, values, **self.inputs(data))

    def with_derived(self, values: Values) -> Values:
        """Add the derived quantities to parameter values, which may have leading axes."""
        return values | evaluate(self.derive, values) if self.derived() else values
