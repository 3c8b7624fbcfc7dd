"""The import paths of earlier releases, and the modules that now hold their names."""

from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "evaluation.calibration": ("studies.calibration",),
    "evaluation.future": ("evaluation.leave_future_out",),
    "evaluation.garch": ("analysis.garch",),
    "evaluation.interbank": ("analysis.interbank",),
    "evaluation.lower_bound": ("analysis.lower_bound",),
    "evaluation.monte_carlo": ("studies.monte_carlo",),
    "evaluation.periods": ("analysis.periods",),
    "evaluation.published": ("studies.published",),
    "evaluation.risk_prices": ("analysis.risk_prices",),
    "evaluation.run_tables": ("studies.run_tables",),
    "evaluation.runs": ("studies.runs",),
    "evaluation.short_rate": ("analysis.short_rate",),
    "evaluation.volatility": ("analysis.volatility",),
    "models.acm.cautions": ("models.acm.problems",),
    "models.affine": ("models.dai_singleton.affine",),
    "models.afns": ("models.nelson_siegel.afns",),
    "models.base": ("models.core.base", "models.core.protocols"),
    "models.canonical": ("models.dai_singleton.canonical",),
    "models.creal_wu": ("models.dai_singleton.creal_wu",),
    "models.curve": ("models.subclassing",),
    "models.diffusion": ("models.subclassing",),
    "models.draws": ("models.core.draws",),
    "models.factors": ("models.nelson_siegel.square_root",),
    "models.feasible": ("models.dai_singleton.starting_values",),
    "models.filtered": ("models.subclassing", "models.measurement.errors"),
    "models.inverted": ("models.subclassing", "models.measurement.errors"),
    "models.jumps": ("models.vasicek.jumps",),
    "models.latent": ("models.core.model",),
    "models.layout": ("models.core.parameter_vector",),
    "models.parameters": ("models.core.parameters",),
    "models.priors": ("models.core.priors",),
    "models.rates": ("models.core.rate_model", "models.core.rate_data", "models.dynamics.base"),
    "models.reversion": ("models.dynamics.reversion",),
    "models.shadow": ("models.nelson_siegel.shadow",),
    "models.square_root": ("models.dai_singleton.parameters",),
}


class MovedModules(MetaPathFinder, Loader):
    """Imports each path of `MOVED`, as a module with the names of its successors."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, inner = name.partition(".")
        return ModuleSpec(name, self) if package == "bayestsm" and inner in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        for successor in MOVED[module.__name__.removeprefix("bayestsm.")]:
            for name, value in vars(import_module(f"bayestsm.{successor}")).items():
                vars(module).setdefault(name, value)
