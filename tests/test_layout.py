"""Imports point one way, and only what the manual names is public."""

import ast
import importlib
import re
from pathlib import Path

import skbatchcp

PACKAGE = Path(skbatchcp.__file__).parent
LAYERS = [
    "_exceptions",
    "_extras",
    "_core",
    "combiners",
    "_nulls",
    "_vector_tests",
    "_search",
    "_bounds",
    "_inputs",
    "_results",
    "_estimators",
    "_functions",
    "_random_batches",
    "datasets",
    "metrics",
    "model_selection",
    "interop",
    "__init__",
]


def test_imports_point_one_way():
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if (
                isinstance(node, ast.ImportFrom)
                and node.module
                and node.level == len(parts)
            ):
                assert LAYERS.index(node.module.split(".")[0]) < LAYERS.index(parts[0]), (
                    path
                )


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
