"""Approximate entropy beside its peers, on two threads, and over the paper's grid of m and r.

    python benchmarks/apen.py

The peers are in the `bench` extra. Each time is the best of several turns, taken in rotation.
"""

import time
from collections.abc import Callable
from importlib.util import find_spec
from itertools import product

import numpy as np
from threadpoolctl import threadpool_limits

from eeg_features import approximate_entropy, band_pass
from eeg_features.checks import Floats

N = 1024
LENGTHS, TOLERANCES = [1, 2, 3], np.arange(10) / 10


def eeg_like(epochs: int) -> Floats:
    """Noise whose power falls with frequency, in the paper's band."""
    noise = np.random.default_rng(0).normal(size=epochs * N)
    return band_pass(noise + 0.3 * noise.cumsum(), 125).reshape(epochs, N)


def best_times(tasks: dict[str, Callable[[], object]], turns: int = 7) -> dict[str, float]:
    best = dict.fromkeys(tasks, np.inf)
    for _, (name, task) in product(range(turns), tasks.items()):
        start = time.perf_counter()
        task()
        best[name] = min(best[name], time.perf_counter() - start)
    return best


def with_antropy(epochs: Floats, m: int = 2, r: float = 0.2) -> list[float]:
    import antropy

    return [antropy.app_entropy(x, order=m, tolerance=float(r * x.std(ddof=1))) for x in epochs]


def with_neurokit(epochs: Floats) -> list[float]:
    import neurokit2

    return [neurokit2.entropy_approximate(x, dimension=2, tolerance=0.2 * x.std(ddof=1))[0] for x in epochs]


def with_mne_features(epochs: Floats) -> Floats:
    from mne_features.univariate import compute_app_entropy

    return compute_app_entropy(epochs, emb=2)


PEERS = {"antropy": with_antropy, "neurokit2": with_neurokit, "mne_features": with_mne_features}


def report(work: str, ratio: float, reach: float, goal: float) -> None:
    print(f"{work}: {ratio:.3g}x (target {reach:g}x, goal {goal:g}x){'' if ratio >= reach else '  MISSED'}")


def beside_peers(epochs: Floats) -> None:
    few = epochs[:32]
    peers = {name: peer for name, peer in PEERS.items() if find_spec(name)}
    for name in PEERS.keys() - peers.keys():
        print(f"  {name} is not installed, and is left out")
    for peer in peers.values():
        np.testing.assert_allclose(
            peer(few), approximate_entropy(few, definition="pincus"), rtol=0, atol=1e-12
        )
    times = best_times(
        {name: lambda peer=peer: peer(few) for name, peer in peers.items()}
        | {"ours": lambda: approximate_entropy(epochs, definition="pincus", threads=1)}
        | {"ours, called for each epoch": lambda: [approximate_entropy(x, definition="pincus") for x in few]}
    )
    each = {name: seconds / len(epochs if name == "ours" else few) for name, seconds in times.items()}
    for name, seconds in each.items():
        print(f"  {name}: {seconds * 1e6:,.1f} us an epoch")
    fastest = min(peers, key=each.__getitem__)
    report(f"ApEn, N 1,024, m 2, one thread, beside {fastest}", each[fastest] / each["ours"], 60, 100)


def on_two_threads(epochs: Floats) -> None:
    np.testing.assert_array_equal(
        approximate_entropy(epochs, threads=2), approximate_entropy(epochs, threads=1)
    )
    times = best_times(
        {
            "one": lambda: approximate_entropy(epochs, threads=1),
            "two": lambda: approximate_entropy(epochs, threads=2),
        }
    )
    report("ApEn on two threads, beside one", times["one"] / times["two"], 1.7, 1.95)


def over_the_grid(epochs: Floats) -> None:
    """antropy refuses m = 1, so it is timed on the other 20 settings, and credited with m = 1 for nothing."""
    few = epochs[:4]

    def theirs() -> list[list[list[float]]]:
        return [[with_antropy(few, m, r) for r in TOLERANCES] for m in LENGTHS[1:]]

    def ours() -> Floats:
        return approximate_entropy(epochs, LENGTHS, TOLERANCES, definition="pincus", threads=1)

    np.testing.assert_allclose(np.moveaxis(theirs(), -1, 0), ours()[: len(few), 1:], rtol=0, atol=1e-12)
    times = best_times({"theirs": theirs, "ours": ours}, turns=4)
    print(f"  ours: {times['ours'] / len(epochs) * 1e6:,.0f} us an epoch for 30 settings")
    print(f"  antropy: {times['theirs'] / len(few) * 1e6:,.0f} us an epoch for the 20 with m > 1")
    report(
        "Table 2's grid, beside antropy", times["theirs"] / len(few) / (times["ours"] / len(epochs)), 100, 200
    )


def main() -> None:
    if not find_spec("antropy"):
        raise SystemExit("The peers are missing. Run: pip install -e '.[bench]'")
    epochs = eeg_like(10_240)  # about a day
    with threadpool_limits(1):
        beside_peers(epochs[:2048])
        on_two_threads(epochs)
        over_the_grid(epochs[:256])


if __name__ == "__main__":
    main()
