"""Run every benchmark that needs no outside data."""

import subprocess
import sys
from pathlib import Path

SCRIPTS = (
    "speed per_item_sets sizes small_data widths confusion_widths drift_alarms auto_grid"
)

if __name__ == "__main__":
    for name in SCRIPTS.split():
        print(f"\n# {name}.py", flush=True)
        subprocess.run([sys.executable, Path(__file__).with_name(f"{name}.py")], check=True)
