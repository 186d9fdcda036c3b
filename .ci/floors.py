"""Print a pin for each lowest version that setup.cfg states."""

import re
from pathlib import Path

settings = (Path(__file__).parents[1] / "setup.cfg").read_text(encoding="utf-8")
for name, version in re.findall(r"^ +([\w-]+)>=([\d.]+)$", settings, re.MULTILINE):
    print(f"{name}=={version}")
