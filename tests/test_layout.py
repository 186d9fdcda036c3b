"""Imports point one way, and only what the manual names is public."""

import ast
import importlib
import re
from pathlib import Path

import pytest

import skbatchcp

PACKAGE = Path(skbatchcp.__file__).parent
LAYERS = [
    *("_utils", "_calibration", "_inputs", "_vector_tests", "combiners", "_search"),
    *("_reports", "_counts", "constraints", "_sets", "_codes", "_estimators", "_upgrades"),
    *("datasets", "metrics", "model_selection", "interop", "__init__"),
]


def nodes_of(folder):
    """Yield each node of the source, with the parts of its file's path."""
    for path in folder.rglob("*.py"):
        parts = path.relative_to(folder).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            yield parts, node


def is_private(name):
    return name.startswith("_") and not name.startswith("__")


def imports_of(parts, node):
    """Yield what a node imports from this package, as paths from its root."""
    if isinstance(node, ast.Import):
        paths = [alias.name for alias in node.names]
    elif isinstance(node, ast.ImportFrom):
        base = ["skbatchcp", *parts][: -node.level] if node.level else []
        paths = [".".join(filter(None, [*base, node.module, a.name])) for a in node.names]
    elif isinstance(node, ast.Call) and "import" in ast.unparse(node.func):
        texts = [arg.value for arg in node.args if isinstance(arg, ast.Constant)]
        paths = [f"skbatchcp{t}" if str(t).startswith(".") else str(t) for t in texts]
    else:
        return
    for path in paths:
        if path.split(".")[0] == "skbatchcp":
            yield path.split(".")[1:] or ["__init__"]


def faults_of(parts, node):
    for package, *inner in imports_of(parts, node):
        layer = package if package in LAYERS else "__init__"
        if layer == parts[0]:
            continue
        if LAYERS.index(layer) > LAYERS.index(parts[0]):
            yield f"{'/'.join(parts)} imports {layer}, which is below it"
        if isinstance(node, ast.ImportFrom) and inner and is_private(inner[-1]):
            yield f"{'/'.join(parts)} imports the private {inner[-1]}"


def test_imports_point_one_way():
    assert [fault for found in nodes_of(PACKAGE) for fault in faults_of(*found)] == []


@pytest.mark.parametrize(
    ("path", "code"),
    [
        ("_utils/storage", "import_module('skbatchcp.interop')"),
        ("_utils/storage", "importlib.import_module('.interop', 'skbatchcp')"),
        ("_counts/rank", "from .. import metrics"),
        ("_counts/betting/bets", "from ..._sets.batch_set import BatchSet"),
        ("_counts/rank", "import skbatchcp.metrics"),
        ("_counts/rank", "from skbatchcp import BatchSet"),
        ("_sets/batch_set", "from skbatchcp._counts.rank import _cuts"),
        ("_sets/batch_set", "from .._counts.rank import _cuts"),
    ],
)
def test_each_kind_of_wrong_import_is_caught(path, code):
    nodes = ast.walk(ast.parse(code))
    assert [fault for node in nodes for fault in faults_of(path.split("/"), node)]


def test_no_package_uses_the_private_members_of_another():
    defined, used = set(), set()
    for parts, node in nodes_of(PACKAGE):
        if isinstance(node, ast.FunctionDef):
            defined.add((parts[0], node.name))
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add((parts[0], node.id))
        elif isinstance(node, ast.Attribute) and is_private(node.attr):
            owner = ast.unparse(node.value)
            if owner == "self" and isinstance(node.ctx, ast.Store):
                defined.add((parts[0], node.attr))
            elif not owner.startswith("mapie_classifier"):  # from_mapie says why.
                used.add((parts[0], node.attr))
    assert len(used) > 50
    assert used - defined == set()


def test_test_modules_do_not_import_one_another():
    for parts, node in nodes_of(Path(__file__).parent):
        if isinstance(node, ast.ImportFrom):
            assert "test_" not in (node.module or ""), parts


def test_the_manual_lists_every_public_name():
    page = (Path(__file__).parents[1] / "doc" / "api.rst").read_text(encoding="utf-8")
    sections = dict(part.split("\n", 1) for part in page.split(".. module:: ")[1:])
    assert set(sections) == {
        "skbatchcp",
        *(f"skbatchcp.{n}" for n in LAYERS if n[0] != "_"),
    }
    for module, section in sections.items():
        names = importlib.import_module(module).__all__
        public = {name for name in names if f"{module}.{name}" not in sections}
        assert public == set(re.findall(r"^   (\w+)$", section, re.MULTILINE))
