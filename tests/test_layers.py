import re
from pathlib import Path

import bayescoda

LAYERS = ["simplex", "data", "point", "bayes", "evaluation", "storage", "display", "cli"]


def test_imports_point_only_down():
    upward = [
        (path.name, layer)
        for k, name in enumerate(LAYERS)
        for path in (Path(bayescoda.__file__).parent / name).rglob("*.py")
        for layer in re.findall(r"from bayescoda\.(\w+)", path.read_text("utf-8"))
        if layer in LAYERS[k + 1 :]
    ]
    assert upward == []
