"""Would the tests catch one wrong factor? Change each in `jaxgran/theory/`, and run them.

A change is one of: a number raised by 1, + for − or the reverse, × for ÷ or the reverse, a dropped
minus sign, or species i for j or the reverse. It is patched into the running function, so the files
stay as they are.
"""

import ast
import contextlib
import copy
import importlib
import inspect
import io
from collections.abc import Iterator
from types import FunctionType, ModuleType

import jax
import pytest

from .harness import ROOT, Experiment

# Each module, and the tests that should notice.
MODULES = {
    "angular": ["angular"],
    "vectors": ["collision", "changes", "integrals"],
    "pairs": ["collision", "integrals", "totals"],
    "collision": ["collision"],
    "changes": ["changes"],
    "integrals": ["integrals", "totals"],
    "maxwellian": ["maxwellian", "production", "totals"],
    "production": ["production", "monodisperse"],
    "totals": ["totals"],
    "monodisperse": ["monodisperse"],
    "snapshot": ["snapshot"],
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
    files = [str(ROOT / "tests" / "theory" / f"test_{name}.py") for name in MODULES[module]]
    # Without jit a patch takes effect at once. Sampling is too slow that way, so it recompiles.
    if module == "snapshot":
        jax.clear_caches()
    options = ["-x", "--tb=no", "--assert=plain", "-k", "not derivatives and not any_coefficients"]
    with jax.disable_jit(module != "snapshot"), contextlib.redirect_stdout(io.StringIO()):
        return pytest.main([*files, *options, "-p", "no:cacheprovider"]) == 0


experiment = Experiment(__doc__)
rows = []
for name in list(MODULES)[: experiment.size(None, 1)]:
    assert tests_pass(name), f"the tests of {name} fail without any change"
    tried, survived = 0, 0
    for live, definition in functions(importlib.import_module(f"jaxgran.theory.{name}")):
        for position in range(len(list(formula_nodes(definition)))):
            changed = copy.deepcopy(definition)
            node = list(formula_nodes(changed))[position]
            before = ast.unparse(node)
            if not mutate(node):
                continue
            compiled = compile(ast.Module([changed], []), name, "exec")
            original = live.__code__
            live.__code__ = next(
                c for c in compiled.co_consts if getattr(c, "co_name", "") == changed.name
            )
            tried += 1
            if tests_pass(name):
                survived += 1
                print(
                    f"survived: {name}.py:{node.lineno}: {before} -> {ast.unparse(node)}",
                    flush=True,
                )
            live.__code__ = original
    rows.append([f"`{name}.py`", tried, survived])
    print(rows[-1], flush=True)
rows.append(["all", *(sum(row[k] for row in rows) for k in (1, 2))])
experiment.table("mutations", ["module", "changes tried", "not caught"], rows)
