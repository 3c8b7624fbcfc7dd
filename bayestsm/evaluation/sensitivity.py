"""How much a posterior owes to its priors, by power scaling (Kallioinen and others)."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

from bayestsm.errors import InputError
from bayestsm.models.core.draws import SAMPLE, to_columns
from bayestsm.results.fit import Fit, check_fit

#: ArviZ's threshold: above it, a posterior is sensitive.
SENSITIVE = 0.05

CONFLICT, STRONG = "prior and data may conflict", "the prior decides"


def log_prior(fit: Fit) -> np.ndarray:
    """Return the log prior density (chain, draw) of a posterior's draws, on their own scale."""
    statistics, layout = fit.idata["sample_stats"], fit.model.layout(fit.data)
    x = layout.to_real({str(name): array.to_numpy() for name, array in fit.draws.items()})
    sampled = (statistics["lp"] - statistics["loglik"]).to_numpy()
    return sampled - np.log(np.abs(layout.slopes(x))).sum(axis=-1)


def prior_sensitivity(fit: Fit) -> pd.DataFrame:
    """Measure how each posterior moves as the priors, or the likelihood, are raised to a power.

    The draws are reweighted by ArviZ's ``psense``, so nothing is fitted again.

    Parameters
    ----------
    fit : Fit
        By NUTS.

    Returns
    -------
    DataFrame
        A row for each parameter that varies. ``prior`` and ``likelihood`` are the distance that its
        distribution moves for a doubling of the power. Above 0.05 for the prior, ``diagnosis`` says
        "prior and data may conflict" if the likelihood's is too, or else "the prior decides".
    """
    import arviz_stats as azs

    check_fit(fit, "prior_sensitivity")
    if not fit.sampled:
        raise InputError(f"Prior sensitivity needs draws by NUTS, and this is a {fit.kind} fit.")
    columns = to_columns(fit.model, fit.draws)
    varies = fit.summary()["mcse"].notna().to_numpy()
    groups = {
        "posterior": ((*SAMPLE, "parameter"), columns[..., varies]),
        "log_prior": (SAMPLE, log_prior(fit)),
        "log_likelihood": (SAMPLE, fit.idata["sample_stats"]["loglik"].to_numpy()),
    }
    tree = xr.DataTree.from_dict({name: xr.Dataset({"x": x}) for name, x in groups.items()})
    with warnings.catch_warnings():
        # ArviZ still uses a name that xarray has deprecated.
        warnings.filterwarnings("ignore", r"DataTree\.ds", FutureWarning)
        try:
            moves = {k: azs.psense(tree, group=k)["x"].to_numpy() for k in ("prior", "likelihood")}
        except ValueError as error:
            raise InputError(
                f"The draws cannot be reweighted ({error}), as when a chain is stuck. "
                "Fit again with more draws or a higher target_accept."
            ) from error
    table = pd.DataFrame(moves, pd.Index(list(fit.elements), name="parameter")[varies])
    prior, data = (table > SENSITIVE).to_numpy().T
    return table.assign(diagnosis=np.select([prior & data, prior], [CONFLICT, STRONG], ""))
