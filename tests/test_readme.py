import re
from importlib import import_module
from inspect import ismodule
from pathlib import Path

import pytest


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_readme_shows_what_its_code_prints(capsys):
    readme = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
    examples = re.findall(r"```python\n(.*?)```\n```text\n(.*?)```", readme, re.DOTALL)
    assert len(examples) == readme.count("```python") > 0
    names = {}
    for code, output in examples:
        exec(code, names)
        assert capsys.readouterr().out == output


def test_the_manual_lists_every_public_name():
    api = (Path(__file__).parents[1] / "doc" / "api.rst").read_text(encoding="utf-8")
    for section in api.split(".. module:: ")[1:]:
        module = import_module(section.split()[0])
        public = {name for name in module.__all__ if not ismodule(getattr(module, name))}
        assert set(re.findall(r"^   (\w+)$", section, re.MULTILINE)) == public
