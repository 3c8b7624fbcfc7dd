"""``bayestsm models``"""

from typing import Annotated

import typer

from bayestsm.cli.options import Json
from bayestsm.cli.output import print_facts, print_json, print_table


def models(
    name: Annotated[
        str | None, typer.Argument(help="Show this model's options and priors.")
    ] = None,
    json: Json = False,
) -> None:
    """List the models, or show one's options, parameters and default priors."""
    import pandas as pd

    from bayestsm.models.core.protocols import TakesMacro, TakesSurveys
    from bayestsm.models.measurement.surveys import SURVEY_ERRORS
    from bayestsm.models.registry import MODELS, all_models, make_model

    if name is None:
        show = print_json if json else print_facts
        show({key: entry.summary for key, entry in all_models().items()})
        return
    model = make_model(name)
    options = {k: v for k, v in model.options.items() if k not in MODELS[name].preset}
    if json:
        priors = {p.name: p.prior.to_dict() for p in model.parameters()}
        print_json({"model": name, "options": options, "priors": priors})
        return
    defaults = ", ".join(f"{option}={value}" for option, value in options.items())
    facts = {name: MODELS[name].summary, "options": defaults}
    if isinstance(model, TakesSurveys) and model.takes_surveys:
        facts["with surveys"] = f"survey_errors={'|'.join(SURVEY_ERRORS)}"
    if isinstance(model, TakesMacro) and model.takes_macro:
        facts["with macro series"] = "macro_lags=1"
    print_facts(facts)
    rows = {
        p.name: {"one for each": p.dim or "", "prior": p.prior.describe(), "meaning": p.description}
        for p in model.parameters()
    }
    print_table(pd.DataFrame(rows).T, "Parameters, in decimals and years", left=True)
