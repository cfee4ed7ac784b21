import re
import subprocess
import sys
from pathlib import Path

import pytest

import sosfw

LAYERS = ["polynomials", "cones", "solvers", "sdp", "sos", "proofs", "control", "plotting", "cli"]


@pytest.mark.parametrize("layer", LAYERS[:-2])
def test_a_layer_imports_only_from_those_above_it(layer):
    sources = [
        path.read_text("utf-8") for path in Path(sosfw.__file__).parent.glob(f"{layer}/**/*.py")
    ]
    imported = set(re.findall(r"(?:from|import) sosfw\.(\w+)", "".join(sources)))
    assert sources and not imported & set(LAYERS[LAYERS.index(layer) + 1 :])


def test_importing_loads_nothing_heavy_or_optional():
    script = "import sys, sosfw; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"cvxpy", "matplotlib", "distributed", "scipy.optimize"} & set(loaded)
