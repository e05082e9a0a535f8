"""Would the tests catch one wrong factor? Change each in the formulas, and run them.

A change is one of: a number raised by 1, + for − or the reverse, × for ÷ or the reverse, a dropped
minus sign, or species i for j or the reverse. It is patched into the running function, so the files
stay as they are.
"""

import argparse
import ast
import contextlib
import copy
import inspect
import io
import sys
from collections.abc import Iterator
from importlib import import_module
from types import CodeType, FunctionType, ModuleType

import jax
import pytest

from .harness import ROOT, Experiment

# Each module, and the tests in the folder of the same name that should notice.
MODULES = {
    "theory/angular": ["angular"],
    "theory/vectors": ["collision", "changes", "integrals"],
    "theory/pairs": ["collision", "integrals", "totals", "restitution", "walls"],
    "theory/collision": ["collision", "friction", "restitution"],
    "theory/changes": ["changes"],
    "theory/integrals": ["integrals", "totals"],
    "theory/maxwellian": ["maxwellian", "production", "totals"],
    "theory/production": ["production", "monodisperse", "friction"],
    "theory/friction": ["friction"],
    "theory/totals": ["totals"],
    "theory/monodisperse": ["monodisperse"],
    "theory/snapshot": ["snapshot"],
    "closures/moments": ["moments"],
}
# These check input or choose which pairs to sample, and hold no formula.
NOT_FORMULAS = {
    "snapshot_rates",
    "_members",
    "_sampled_rates",
    "over_pairs",
    "_tabulate_and_sum",
    "_stacked",
}
SWAPS = {ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult}


def formula_nodes(node: ast.AST) -> Iterator[ast.AST]:
    """Every node of a function but those of messages, annotations, defaults and array indices."""
    yield node
    for field, value in ast.iter_fields(node):
        defaults = isinstance(node, ast.FunctionDef) and field != "body"
        for child in value if isinstance(value, list) else [value]:
            if isinstance(child, ast.AST) and not (
                isinstance(child, ast.Raise) or defaults or field == "slice"
            ):
                yield from formula_nodes(child)


def mutate(node: ast.AST) -> bool:
    if isinstance(node, ast.Constant) and type(node.value) in (int, float):
        node.value += 1
    elif isinstance(node, ast.BinOp) and type(node.op) in SWAPS:
        node.op = SWAPS[type(node.op)]()
    elif isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        node.op = ast.UAdd()
    elif isinstance(node, ast.Attribute) and node.attr[-2:] in ("_i", "_j"):
        node.attr = node.attr[:-1] + {"i": "j", "j": "i"}[node.attr[-1]]
    else:
        return False
    return True


def functions(module: ModuleType) -> Iterator[tuple[FunctionType, ast.FunctionDef]]:
    for top in ast.parse(inspect.getsource(module)).body:
        owner, members = (
            (getattr(module, top.name), top.body)
            if isinstance(top, ast.ClassDef)
            else (module, [top])
        )
        for node in members:
            if isinstance(node, ast.FunctionDef) and node.name not in NOT_FORMULAS:
                live = vars(owner)[node.name]
                yield inspect.unwrap(getattr(live, "fget", live)), node


def tests_pass(module: str) -> bool:
    folder = (ROOT / "tests" / module).parent
    files = [str(folder / f"test_{name}.py") for name in MODULES[module]]
    # Without jit a patch takes effect at once. Sampling is too slow that way, so it recompiles.
    recompiles = module == "theory/snapshot"
    if recompiles:
        jax.clear_caches()
    options = ["-x", "--tb=no", "--assert=plain", "-k", "not derivatives and not any_coefficients"]
    with jax.disable_jit(not recompiles), contextlib.redirect_stdout(io.StringIO()):
        return pytest.main([*files, *options, "-m", "", "-p", "no:cacheprovider"]) == 0


def mutants(definition: ast.FunctionDef) -> Iterator[tuple[CodeType, str]]:
    """The function's code after each single change, and what changed."""
    for position in range(len(list(formula_nodes(definition)))):
        changed = copy.deepcopy(definition)
        node = list(formula_nodes(changed))[position]
        before = ast.unparse(node)
        if mutate(node):
            constants = compile(ast.Module([changed], []), "mutant", "exec").co_consts
            code = next(c for c in constants if getattr(c, "co_name", "") == changed.name)
            yield code, f"{node.lineno}: {before} -> {ast.unparse(node)}"


def tried_and_survived(module: str) -> tuple[int, int]:
    assert tests_pass(module), f"the tests of {module} fail without any change"
    tried, survived = 0, 0
    for live, definition in functions(import_module(f"jaxgran.{module.replace('/', '.')}")):
        original = live.__code__
        for code, change in mutants(definition):
            live.__code__ = code
            tried += 1
            if tests_pass(module):
                survived += 1
                print(f"survived: {module}.py:{change}", flush=True)
        live.__code__ = original
    return tried, survived


parser = argparse.ArgumentParser(add_help=False)
parser.add_argument("--only", choices=MODULES, nargs="+", help="these modules alone")
experiment = Experiment(__doc__, options=parser)
if experiment.options.only and experiment.update_docs:
    sys.exit("the docs list every module: leave out --only")
rows = []
for name in experiment.options.only or list(MODULES)[: experiment.size(None, 1)]:
    rows.append([f"`{name}.py`", *tried_and_survived(name)])
    print(rows[-1], flush=True)
rows.append(["all", *(sum(row[k] for row in rows) for k in (1, 2))])
experiment.table("mutations", ["module", "changes tried", "not caught"], rows)
