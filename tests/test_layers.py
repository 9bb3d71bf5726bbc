"""Imports run one way, and only a few files can reach noise, rows or a short cut."""

import ast
import graphlib
from collections import Counter
from functools import cache

import pytest

from tests.helpers import ROOT

# Each may import those on its own line and on earlier ones.
LAYERS = """privacy
robgd
table layout advice formula models queries
schema
solver
results
fitting forecasting regressor
analysis cli"""


def statements(node):
    """All that is run, which leaves out the imports for type hints."""
    for child in ast.iter_child_nodes(node):
        if not (isinstance(child, ast.If) and ast.unparse(child.test) == "TYPE_CHECKING"):
            yield child
            yield from statements(child)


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
        for node in statements(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                named = {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
                found[name] |= named & files.keys()
    return found


def test_there_is_no_cycle_even_of_lazy_imports():
    assert len(list(graphlib.TopologicalSorter(imports()).static_order())) > 100


def test_no_package_imports_one_above_it():
    rank = {name: at for at, line in enumerate(LAYERS.splitlines()) for name in line.split()}
    for module, imported in imports().items():
        for other in imported:
            own, theirs = (rank.get(name.split(".")[1]) for name in (module, other))
            assert None in (own, theirs) or theirs <= own, (module, other)


@pytest.mark.parametrize(
    ("module", "users"),
    [
        ("privacy.noise", {"privacy.curator"}),
        ("queries.short_cuts", {"queries.score_bounds"}),
        ("queries.compiled", {"table.block"}),
    ],
)
def test_who_may_import(module, users):
    found = {name for name, imported in imports().items() if f"dprobgd.{module}" in imported}
    assert found == {f"dprobgd.{user}" for user in users}


def test_the_solver_and_the_schema_never_open_what_is_sealed():
    sealed = {
        "_source",
        "_total",
        "_by_spelling",
        "_parts",
        "_table",
        "_prepared",
        "_notes",
        "total",
    }
    for folder in ("solver", "schema"):
        for path in (ROOT / "dprobgd" / folder).rglob("*.py"):
            nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            assert not sealed & {n.attr for n in nodes if isinstance(n, ast.Attribute)}, path


def test_no_two_classes_of_the_library_share_a_name():
    names = Counter(
        node.name
        for module in imports()
        for node in ast.parse((ROOT / f"{module.replace('.', '/')}.py").read_bytes()).body
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []
