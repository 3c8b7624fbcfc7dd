"""The shape of the package: short ancestries, no import circles, and the paths of old releases."""

import ast
import importlib
from pathlib import Path

import grimp
import pytest

import bayestsm as bt
from bayestsm.models.registry import MODELS
from bayestsm.moved import MOVED

PACKAGE = Path(bt.__file__).parent
FAMILIES = {entry.family for entry in MODELS.values() if "bayestsm." in entry.family.__module__}


def ours(family):
    return [cls for cls in family.__mro__ if cls.__module__.startswith("bayestsm.")]


def test_a_model_has_at_most_five_classes_in_its_ancestry():
    assert len(FAMILIES) >= 12 and max(len(ours(family)) for family in FAMILIES) <= 5


def test_models_has_at_most_eight_loose_files():
    assert len(list((PACKAGE / "models").glob("*.py"))) <= 8


def test_no_imports_go_in_a_circle_even_for_types():
    graph = grimp.build_graph("bayestsm", cache_dir=None)
    circles = [
        (module, imported)
        for module in graph.modules
        for imported in graph.find_modules_directly_imported_by(module)
        if graph.chain_exists(imported, module)
    ]
    assert not circles


def test_nothing_outside_models_tests_a_models_class():
    classes = {cls.__name__ for family in FAMILIES for cls in ours(family)}
    tests = [
        (path.name, name.id)
        for path in set(PACKAGE.rglob("*.py")) - set((PACKAGE / "models").rglob("*.py"))
        for call in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(call, ast.Call) and ast.unparse(call.func) in ("isinstance", "issubclass")
        for name in ast.walk(call.args[1])
        if isinstance(name, ast.Name)
    ]
    assert tests and not [test for test in tests if test[1] in classes]


@pytest.mark.parametrize("old", MOVED)
def test_an_old_path_has_its_successors_names(old):
    module = importlib.import_module(f"bayestsm.{old}")
    successor = importlib.import_module(f"bayestsm.{MOVED[old][0]}")
    names = [name for name in vars(successor) if not name.startswith("_")]
    assert all(getattr(module, name) is getattr(successor, name) for name in names)
    assert not (PACKAGE / f"{old.replace('.', '/')}.py").exists()


def test_other_paths_are_still_missing():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("bayestsm.models.nothing")
