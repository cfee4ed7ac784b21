"""Time `prove` and the checker: python tests/benchmarks/proofs.py"""

import random
import tempfile
import time
from pathlib import Path

import sympy as sp

import sosfw


def quartic(n):
    """A positive quartic with every monomial."""
    v, rng = sp.symbols(f"x:{n}"), random.Random(1)
    noise = (sp.Rational(rng.randint(-9, 9), 200) * m for m in sosfw.monomials(v, 4))
    return sp.Add((1 + sp.Add(*(a**2 for a in v))) ** 2, *noise)


def broyden(n, cone=None):
    return sosfw.lower_bound(sosfw.examples.broyden(n), cone=cone)


CASES = {
    "Broyden, n = 10, PSD": lambda: broyden(10),
    "Broyden, n = 10, 4 blocks": lambda: broyden(10, sosfw.BlockFW2(blocks=4)),
    "Broyden, n = 15, PSD": lambda: broyden(15),
    "Dense quartic, n = 20": lambda: sosfw.certify(quartic(20)),
}


def main():
    print("| Problem | Equalities | Bound given up | Prove | Load and check | File |")
    print("|---|---|---|---|---|---|")
    for name, solve in CASES.items():
        result, start = solve(), time.perf_counter()
        proof = sosfw.prove(result)
        proving = time.perf_counter() - start
        with tempfile.TemporaryDirectory() as folder:
            proof.save(path := Path(folder) / "proof.json")
            start = time.perf_counter()
            assert sosfw.Proof.load(path).check()
            checking, size = time.perf_counter() - start, path.stat().st_size
        loss = f"{result.value - proof.bound:.0e}" if isinstance(result, sosfw.Bound) else ""
        print(
            f"| {name} | {result.stats.equalities:,} | {loss} | {proving:.1f} s "
            f"| {checking:.1f} s | {size / 1e6:.1f} MB |"
        )


if __name__ == "__main__":
    main()
