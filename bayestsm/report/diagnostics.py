"""What the data and the priors determine: the sections on identification and sensitivity."""

import pandas as pd

from bayestsm.checks import name_some
from bayestsm.errors import InputError
from bayestsm.evaluation.sensitivity import CONFLICT, SENSITIVE, STRONG, prior_sensitivity
from bayestsm.report.page import Section
from bayestsm.report.text import as_text
from bayestsm.results.fit import Fit
from bayestsm.results.identification import Identification


def identification_tables(found: Identification) -> list[pd.DataFrame]:
    """Return the weakest directions and, if there are priors, the least contracted parameters."""
    weakest = found.directions[: max(3, found.size - found.rank)].rename(lambda i: i + 1)
    directions = as_text(weakest, {"eigenvalue": ("eigenvalue", ".1e", 1)}, ["status"])
    directions["parameters"] = weakest["parameters"].map(name_some)
    least = found.contraction.dropna().sort_values()[:8].to_frame("contraction")
    shrunk = as_text(least, {"contraction": ("contraction", "z.3f", 1)})
    return [directions.rename_axis("direction"), shrunk][: 1 + bool(len(least))]


def sensitivity_table(found: pd.DataFrame, most: int = 15) -> pd.DataFrame:
    """Return the rows of `prior_sensitivity` that the priors move most, as text."""
    rows = found.nlargest(most, "prior")
    text = as_text(rows, {name: (name, ".3f", 1) for name in ("prior", "likelihood")})
    return text.assign(diagnosis=rows["diagnosis"])


def sensitivity(fit: Fit) -> Section:
    """Return the section on a posterior's priors."""
    try:
        found = prior_sensitivity(fit)
    except InputError as error:
        return Section("Prior sensitivity", str(error))
    lists = {word: found.index[found["diagnosis"] == word] for word in (CONFLICT, STRONG)}
    said = [f"For {name_some(names, 8)}, {word}." for word, names in lists.items() if len(names)]
    doubt = "" if fit.converged else "The chains have not converged, so this may be noise. "
    return Section(
        "Prior sensitivity",
        f"{doubt}{' '.join(said) or 'No parameter is sensitive to the priors.'} The figures are "
        "how far a posterior moves as all the priors, or the likelihood, are raised to a power. "
        f"Above {SENSITIVE} it is sensitive: fit again with another prior, and report both.",
        [sensitivity_table(found)],
    )


def identification(fit: Fit) -> Section:
    """Return the section on the Fisher information."""
    found = fit.identification()
    text = f"{found} The directions are the eigenvectors with the smallest eigenvalues."
    if len(found.contraction):
        text += " Contraction is the share of the prior's variance that the data removed."
    return Section("Identification", text, identification_tables(found))
