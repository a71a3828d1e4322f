"""Paths and shortcuts that the tests share."""

import json
from pathlib import Path

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"
PROBLEMS = ROOT / "tests" / "problems"
REFERENCE = json.loads((PROBLEMS / "reference.json").read_text())
