import re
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
