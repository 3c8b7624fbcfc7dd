"""Models by name, and their description as plain data."""

import dataclasses
import warnings
from collections.abc import Mapping
from importlib.metadata import entry_points
from typing import Any, NamedTuple

from bayestsm.checks import choose
from bayestsm.errors import InputError
from bayestsm.models.acm.model import ACM
from bayestsm.models.acm.multicurve import ACMMultiCurve
from bayestsm.models.core.model import LatentModel
from bayestsm.models.dai_singleton.affine import Affine
from bayestsm.models.dai_singleton.creal_wu import CrealWu
from bayestsm.models.garch.model import GARCH
from bayestsm.models.multicurve.afns import AFNSMultiCurve
from bayestsm.models.multicurve.qtsm import QTSM
from bayestsm.models.nelson_siegel.afns import AFNS
from bayestsm.models.nelson_siegel.dns import DNS
from bayestsm.models.nelson_siegel.garch import AFNSGarch
from bayestsm.models.nelson_siegel.real import AFNSReal
from bayestsm.models.nelson_siegel.shadow import ShadowAFNS
from bayestsm.models.short_rate.model import PRESETS, ShortRate
from bayestsm.models.vasicek.model import Vasicek


class Entry(NamedTuple):
    """A model class, the options that its name settles, one line about it, and other defaults."""

    family: type[LatentModel]
    preset: dict[str, Any]
    summary: str
    defaults: Mapping[str, Any] = {}


MODELS = {
    "afns-garch": Entry(AFNSGarch, {}, "AFNS with GARCH variances, t tails and persistent errors"),
    "afns0": Entry(AFNS, {"volatility": "constant"}, "Arbitrage-free Nelson-Siegel (AFNS)"),
    "afns1-l": Entry(AFNS, {"volatility": "level"}, "AFNS, volatility from the level"),
    "afns1-c": Entry(AFNS, {"volatility": "curvature"}, "AFNS, volatility from the curvature"),
    "afns2-lc": Entry(AFNS, {"volatility": "level-curvature"}, "AFNS, from level and curvature"),
    "afns2-sc": Entry(AFNS, {"volatility": "slope-curvature"}, "AFNS, from slope and curvature"),
    "afns3": Entry(AFNS, {"volatility": "all"}, "AFNS, volatility from all three factors"),
    "shadow-afns": Entry(ShadowAFNS, {}, "AFNS with a shadow rate and a lower bound"),
    "afns-real": Entry(AFNSReal, {}, "AFNS of nominal and real yields, for expected inflation"),
    "dns": Entry(DNS, {}, "Dynamic Nelson-Siegel, the benchmark that allows arbitrage"),
    "vasicek": Entry(Vasicek, {"jumps": False}, "Vasicek, with one to three factors"),
    "vasicek-jump": Entry(Vasicek, {"jumps": True}, "Vasicek with normal jumps in each factor"),
    "affine": Entry(Affine, {}, "Dai-Singleton A_m(N), by likelihood expansion or Kalman filter"),
    "creal-wu": Entry(CrealWu, {}, "Creal and Wu's affine model in discrete time"),
    "acm": Entry(ACM, {}, "Adrian, Crump and Moench's regressions for term premia"),
    "acm-multicurve": Entry(ACMMultiCurve, {}, "The same with IBORs and FRAs"),
    "afns-multicurve": Entry(AFNSMultiCurve, {}, "AFNS with a quadratic spread for IBORs and FRAs"),
    "qtsm": Entry(QTSM, {}, "A quadratic short rate and spread, for IBORs and FRAs"),
    "short-rate": Entry(ShortRate, {}, "One rate: any level effect, volatility, mean and jumps"),
    **{name: Entry(ShortRate, *preset) for name, preset in PRESETS.items()},
    "garch": Entry(GARCH, {"separation": None}, "AR(1) with GARCH or GJR errors, normal or t"),
    "evt-garch": Entry(GARCH, {"separation": None, "shocks": "evt"}, "GARCH with Pareto tails"),
    "ica-garch": Entry(
        GARCH,
        {},
        "GARCH for each independent component of many series",
        {"separation": "fastica", "shocks": "empirical"},
    ),
}
_BUILT_IN = frozenset(MODELS)


def register_model[M: LatentModel](family: type[M]) -> type[M]:
    """Let a model of your own be made by name, so that its saved fits load. A class decorator.

    The name is that of an instance with the default options, and the summary the first line of the
    class's docstring. For the command to know it too, give the class as an entry point of your
    package, in the group ``bayestsm.models``.

    Parameters
    ----------
    family : type
        The model's class. It must have a default for each option.

    Returns
    -------
    type
        The same class.
    """
    if not (isinstance(family, type) and issubclass(family, LatentModel)):
        raise InputError(f"register_model takes the class of a model, not {family!r:.60}.")
    if (name := family().name) in _BUILT_IN:
        raise InputError(f"{name} is the name of a built-in model. Choose another.")
    # A notebook's cell may run again, and define the same class anew.
    if name in MODELS and (other := MODELS[name].family.__qualname__) != family.__qualname__:
        raise InputError(f"{name} is the name of {other}. Give {family.__name__} one of its own.")
    summary = (family.__doc__ or "").partition("\n")[0]
    # Without a docstring, a dataclass has its signature there.
    written = summary and not summary.startswith(f"{family.__name__}(")
    MODELS[name] = Entry(family, {}, summary if written else "A model of your own")
    return family


def all_models() -> dict[str, Entry]:
    """Return `MODELS`, with those that installed packages offer as entry points."""
    for point in entry_points(group="bayestsm.models"):
        try:
            register_model(point.load())
        except Exception as error:
            warnings.warn(f"The model {point.value} was left out: {error!r}", stacklevel=2)
    return MODELS


def make_model(name: str, /, **options: Any) -> LatentModel:
    """Make a registered model from its name.

    Parameters
    ----------
    name : str
        Such as "afns0" or "vasicek-jump". ``bayestsm models`` lists them.
    **options
        Parameters of the model's class, ``priors`` and ``fixed`` among them. One that the name
        settles cannot be changed.

    Returns
    -------
    Model
        An instance of that class, for `fit`.

    Examples
    --------
    >>> import bayestsm as bt
    >>> model = bt.make_model("afns0", dynamics="correlated")
    >>> model == bt.AFNS(dynamics="correlated")
    True
    """
    choose(name, MODELS if name in MODELS else all_models(), "The model")
    family, preset, _, defaults = MODELS[name]
    for option, value in options.items():
        choose(
            option, [f.name for f in dataclasses.fields(family) if f.init], f"An option of {name}"
        )
        if value != preset.get(option, value):
            raise InputError(f"{name} has {option}={preset[option]!r}. Choose another model.")
    return family(**{**defaults, **preset, **options})


def as_model(model: LatentModel | str) -> LatentModel:
    """Return a model, or the one of this name."""
    if not isinstance(model, LatentModel | str):
        raise InputError(
            f"The model must be one like bayestsm.AFNS(), or its name, not {model!r:.60}."
        )
    return make_model(model) if isinstance(model, str) else model


def to_spec(model: LatentModel) -> dict[str, Any]:
    """Describe a model in what JSON can hold."""
    priors = {name: prior.to_dict() for name, prior in model.priors.items()}
    given = model.options | model.constants
    return {"name": model.name, **given, "priors": priors, "fixed": dict(model.fixed)}


def from_spec(spec: Mapping[str, Any]) -> LatentModel:
    """Invert `to_spec`."""
    options = dict(spec)
    return make_model(options.pop("name", None), **options)
