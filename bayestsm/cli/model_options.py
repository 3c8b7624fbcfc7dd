"""A model from its name and the options that set, fix and replace things in it."""

import ast
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayestsm.cli.options import Group
from bayestsm.errors import InputError

if TYPE_CHECKING:
    from bayestsm.models.core.model import LatentModel


def _assignments(flag: str, text: str, example: str) -> Any:
    return typer.Option(flag, help=f"{text}, such as {example}.", metavar="NAME=VALUE")


def _literal(text: str) -> Any:
    try:
        return ast.literal_eval({"true": "True", "false": "False"}.get(text, text))
    except (ValueError, SyntaxError):
        return text


def _pairs(flag: str, assignments: list[str] | None) -> dict[str, Any]:
    pairs = {}
    for assignment in assignments or []:
        name, equals, value = (part.strip() for part in assignment.partition("="))
        if not (name and equals and value):
            raise InputError(f"{flag} takes NAME=VALUE, not {assignment!r}.")
        pairs[name] = _literal(value)
    return pairs


def _prior(text: Any) -> dict[str, Any]:
    """Turn ``Normal(mu=0.5, sigma=0.1)`` into the keywords of a prior. Nothing is executed."""
    if not (match := re.fullmatch(r"(\w+)\((.*)\)", str(text))):
        raise InputError(f"Write a prior like 'decay=Normal(mu=0.5, sigma=0.1)', not {text!r}.")
    return {
        "distribution": match[1],
        **_pairs("A prior", re.split(r"[,;](?=\s*\w+\s*=)", match[2])),
    }


@dataclass(frozen=True)
class ModelOptions(Group):
    set_: Annotated[
        list[str] | None, _assignments("--set", "A model option", "dynamics=correlated")
    ] = None
    fix: Annotated[
        list[str] | None, _assignments("--fix", "A fixed value", "'mean[level]=0.05'")
    ] = None
    prior: Annotated[
        list[str] | None, _assignments("--prior", "A prior", "'decay=Normal(mu=0.5, sigma=0.1)'")
    ] = None

    def make(self, name: str) -> "LatentModel":
        from bayestsm.models.registry import make_model

        priors = {key: _prior(text) for key, text in _pairs("--prior", self.prior).items()}
        keywords = {
            "priors": priors,
            "fixed": _pairs("--fix", self.fix),
            **_pairs("--set", self.set_),
        }
        return make_model(name, **keywords)
