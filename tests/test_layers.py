"""Imports run one way, and only a few files can reach noise, rows or a short cut."""

import ast
import graphlib
from functools import cache

import pytest

from tests.helpers import ROOT

# Each may import those before it.
LAYERS = """privacy planning kernels robgd reading sources formula queries schema models design auto
describing reporting analysis cli"""


@cache
def imports():
    files = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): path
        for folder in (ROOT / "dprobgd").iterdir()
        if not folder.is_symlink()
        for path in ([folder] if folder.suffix == ".py" else folder.rglob("*.py"))
        if path.name != "__init__.py"
    }
    found = {name: set() for name in files}
    for name, path in files.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                named = {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
                found[name] |= named & files.keys()
    return found


def test_there_is_no_cycle_even_of_lazy_imports():
    assert len(list(graphlib.TopologicalSorter(imports()).static_order())) > 100


def test_no_package_imports_one_above_it():
    rank = {name: at for at, name in enumerate(LAYERS.split())}
    for module, imported in imports().items():
        for other in imported:
            own, theirs = (rank.get(name.split(".")[1]) for name in (module, other))
            assert None in (own, theirs) or theirs <= own, (module, other)


@pytest.mark.parametrize(
    ("module", "users"),
    [
        ("privacy.noise", {"privacy.curator", "privacy.privtree"}),
        ("queries.short_cuts", {"queries.frame_bounds"}),
        ("queries.compiled", {"queries.block"}),
    ],
)
def test_who_may_import(module, users):
    found = {name for name, imported in imports().items() if f"dprobgd.{module}" in imported}
    assert found == {f"dprobgd.{user}" for user in users}


def test_the_solver_and_the_schema_never_open_what_is_sealed():
    for folder in ("auto", "describing", "schema"):
        for path in (ROOT / "dprobgd" / folder).rglob("*.py"):
            nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            used = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
            assert not used & {"_source", "_total", "_by_spelling", "_parts", "_tables", "total"}, (
                path
            )
