"""Time and memory of a Tensor-GPST fit at the paper's size, on synthetic tensors and one thread.

The stretch is the commands' default, which stretches the flare-like tensors and not the white noise.
Times are CPU time, in passes: float32 matrix-vector products over the same tensor, timed just before and
after each fit. Memory is the tensor plus the peak of all that a fit allocates. Exits 1 if a target is missed.
"""

import argparse
import sys
import time
import tracemalloc
from collections.abc import Callable

import numpy as np
from scipy.ndimage import gaussian_filter
from threadpoolctl import threadpool_limits

from flarepipe import TensorGPST
from flarepipe.models.names import MODEL_NAMES, ModelSettings
from flarepipe.models.registry import make_model

ROWS, SIDE, CHANNELS = 996, 50, 10


def flare_like(rows: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Smooth log-normal channels that share most of their structure, and one signed channel.

    y depends on the logarithm of the brightness in two patches and on the signed channel in a third.
    """
    rng = np.random.default_rng(seed)

    def field(width: float) -> np.ndarray:
        noise = rng.standard_normal((rows, SIDE, SIDE), dtype=np.float32)
        smooth = gaussian_filter(noise, (0, width, width), mode="wrap")
        return smooth / smooth.std()

    radius = np.hypot(*np.meshgrid(*2 * [np.linspace(-1, 1, SIDE)]))
    envelope = np.exp(-(radius**2) / 0.8)
    activity = rng.normal(size=(rows, 1, 1))
    shared = 0.4 * activity + 0.6 * field(5) + 0.3 * field(1.5)
    x = np.empty((rows, SIDE, SIDE, CHANNELS), np.float32)
    for channel in range(CHANNELS):
        x[..., channel] = envelope * np.exp(shared + 0.4 * field(3)) * 10 ** (channel % 4)
    x[..., 8] = envelope * np.sinh(field(3)) * np.exp(0.3 * activity)
    patches = [
        np.log(x[:, 20:30, 15:35, 0].mean(axis=(1, 2))),
        x[:, 10:25, 25:40, 8].mean(axis=(1, 2)),
        np.log(x[:, 30:45, 10:20, 9].mean(axis=(1, 2))),
    ]
    signal = np.array([1, 0.7, 0.5]) @ [(patch - patch.mean()) / patch.std() for patch in patches]
    return x, 0.5 * signal / signal.std() + 0.6 * rng.normal(size=rows)


def white_noise(rows: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Independent pixels, with y from two patches in different channels."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((rows, SIDE, SIDE, CHANNELS), dtype=np.float32)
    signal = x[:, 10:20, 25:40, 0].sum(axis=(1, 2)) - x[:, 30:42, 5:17, 3].sum(axis=(1, 2))
    return x, signal / signal.std() + 0.6 * rng.normal(size=rows)


def seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def timed_fit(model, x: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """The fit's time in seconds and in passes."""
    flat, vector = x.reshape(len(x), -1), np.ones(x[0].size, np.float32)
    passes = [seconds(lambda: flat @ vector) for _ in range(7)]
    fit = seconds(lambda: model.fit(x, y))
    passes += [seconds(lambda: flat @ vector) for _ in range(7)]
    return fit, fit / float(np.median(passes))


def peak_bytes(x: np.ndarray, y: np.ndarray) -> int:
    tracemalloc.start()
    try:
        TensorGPST(stretch="auto").fit(x, y)
        return x.nbytes + tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def report(name: str, value: float, target: float, detail: str) -> bool:
    print(
        f"  {name:<34}{value:7.1f}  {'ok' if value <= target else 'MISSED'} (≤ {target:g})  {detail}",
        flush=True,
    )
    return value <= target


def measure(make: Callable[[int, int], tuple[np.ndarray, np.ndarray]], seeds: range, scale: bool) -> bool:
    fits, ratios, models = [], [], []
    for seed in seeds:
        x, y = make(ROWS, seed)
        models.append(TensorGPST(stretch="auto"))
        fits.append(timed_fit(models[-1], x, y))
        ratios.append(timed_fit(TensorGPST("auto", stretch="auto"), x, y)[0] / fits[-1][0])
    fit, passes = np.median(fits, axis=0)
    peak = peak_bytes(x, y)
    met = [
        report("lam=1.0, passes", passes, 600, f"{fit:.1f} s; most {max(p for _, p in fits):.0f}"),
        report("fits that did not converge", sum(not model.converged_ for model in models), 0, ""),
        report('lam="auto", in such fits', float(np.median(ratios)), 15, f"most {max(ratios):.1f}"),
        report("peak memory, in tensors", peak / x.nbytes, 2.5, f"{peak / 1e6:.0f} MB"),
    ]
    if scale:
        x, y = make(10 * ROWS, seeds[-1])
        large, large_peak = timed_fit(TensorGPST(stretch="auto"), x, y)[0], peak_bytes(x, y)
        met.append(report("ten times the rows, time", large / fit, 12, f"{large:.1f} s"))
        met.append(report("ten times the rows, memory", large_peak / peak, 12, f"{large_peak / 1e6:.0f} MB"))
    return all(met)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--datasets", type=int, default=3, help="tensors of each kind; medians are reported")
    parser.add_argument("--seed", type=int, default=100, help="of the first tensor")
    parser.add_argument("--no-scale", action="store_true", help="leave out the 1 GB tensors")
    parser.add_argument("--all-models", action="store_true", help="time one fit of every model in its place")
    options = parser.parse_args()
    with threadpool_limits(1):
        TensorGPST(stretch="auto").fit(*flare_like(100, 0))  # so that no fit pays for imports
        if options.all_models:
            x, y = flare_like(ROWS, options.seed)
            for name in MODEL_NAMES:
                fit, passes = timed_fit(make_model(name, ModelSettings()), x, y)
                print(f"{name:<8}{fit:6.1f} s {passes:6.0f} passes", flush=True)
            return
        met = []
        for make in (flare_like, white_noise):
            print(f"Synthetic, {make.__name__.replace('_', ' ')}, {ROWS} x {SIDE} x {SIDE} x {CHANNELS}")
            met.append(
                measure(make, range(options.seed, options.seed + options.datasets), not options.no_scale)
            )
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
