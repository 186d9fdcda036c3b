import re
from pathlib import Path


def test_the_readme_shows_what_its_code_prints(capsys):
    readme = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
    code, output = re.findall(r"```(?:python|text)\n(.*?)```", readme, re.DOTALL)
    names = {}
    exec(code, names)
    assert capsys.readouterr().out == output
    assert "".join(map(str, names["y_new"][-10:-5])) in code
