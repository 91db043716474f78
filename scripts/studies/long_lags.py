"""Tests the correction for long lags on the ring: a particle's diffusion, and the heat that two masses exchange.

    python scripts/studies/long_lags.py OUT [named] [marginal] [heating]

Each campaign is kept under OUT, so a second call only reads it. `named` also draws OUT/long-lags.png.
"""

import sys
from pathlib import Path

import numpy as np

import hmfmpi
from hmfmpi.results import style
from hmfmpi.results.analysis import SetupResult
from hmfmpi.theory.blurring import Bands

LAWS = {
    "Gaussian": hmfmpi.GeneralisedGaussian(2),
    "α = 4": hmfmpi.GeneralisedGaussian(4),
    "skewed": hmfmpi.GaussianMixture([2, 1], [0, 1.6], [1, 0.8]),
}
#: Each has its F, h, N and Q. They were named before any of them was measured.
NAMED = [
    ("Gaussian", 1, 1000, 16),
    ("Gaussian", -1, 2000, 3),
    ("Gaussian", 1, 16_000, 2),
    ("Gaussian", -1, 100_000, 2),
    ("α = 4", 1, 1000, 4),
    ("α = 4", -1, 8000, 16),
    ("α = 4", 1, 100_000, 2),
    ("skewed", 1, 4000, 6),
    ("skewed", -1, 1000, 2),
    ("skewed", 1, 30_000, 3),
]
MARGINAL = [
    *(("Gaussian", 1, 16_000, q) for q in (1.7, 1.5, 1.3, 1.15)),
    *(("Gaussian", 1, particles, 2) for particles in (200, 1000)),
    *(("α = 4", 1, 8000, q) for q in (1.2, 0.8)),
    *(("Gaussian", -1, 8000, q) for q in (1, 0.5, 0.25)),
    ("α = 4", -1, 2000, 1),
    ("α = 4", 1, 200, 16),
    ("α = 4", -1, 100, 8),
]


def diffusion(out: Path, law: str, h: int, particles: int, q: float) -> tuple[SetupResult, Bands]:
    """The lags run from about 0.75/w to 12/w."""
    state = hmfmpi.HomogeneousState(LAWS[law], q=q, harmonics=[h])
    rate = np.median(Bands(state.kinetics.medium(), np.linspace(-1, 1, 21), particles).rate)
    keys = {"state": state, "particles": particles, "method": "diffusion", "bins": 20, "preset": "fast"}
    shortest = max(2.5, round(0.8 / rate / 2.5) * 2.5)
    keys |= {"sample_every": shortest, "t_end": 48 * shortest, "realisations": 60 if particles > 20_000 else 400}
    name = f"{list(LAWS).index(law)}_{h}_{particles}_{q}"
    (result,) = hmfmpi.run(keys, out / name, figures=False, quiet=True).analysis.setups
    return result, Bands(state.kinetics.medium(), result.diffusion.at, particles)


def compared(out: Path, setups: list[tuple]) -> list[tuple[SetupResult, Bands]]:
    found = []
    for setup in setups:
        result, bands = diffusion(out, *setup)
        late, by_lag = result.diffusion.long_lag, result.diffusion.by_lag
        print(*setup, f"lag {late.t:g}: {late.ratio:.3f} ± {late.ratio_error:.3f}", end="")
        if late.ratio_theory is None:
            print("; refused", flush=True)
            continue
        gaps = (by_lag.value - by_lag.theory) / (late.value / late.ratio)
        in_core = bands.density > bands.density.max() / 2
        by_bin = result.diffusion
        bins = ((by_bin.long_lag_bin_value - by_bin.long_lag_bin_theory) / by_bin.dressed_in_bin)[in_core]
        print(
            f"; predicted {late.ratio_theory:.3f}; gap by lag {gaps.round(3)}; worst bin {abs(bins).max():.3f}",
            flush=True,
        )
        found.append((result, bands))
    return found


def named(out: Path) -> None:
    found = compared(out, NAMED)

    def draw(figure: style.Figure) -> None:
        figure.set_size_inches(7.5, 3.8)
        raw, scaled = figure.subplots(1, 2, sharey=True)
        for (result, bands), (law, h, n, q), colour in zip(found, NAMED, style.shades(len(found)), strict=True):
            by_lag, late = result.diffusion.by_lag, result.diffusion.long_lag
            weights = bands.density * bands.diffusion * (bands.density > bands.density.max() / 2)
            x, dressed = by_lag.t * np.average(bands.rate, weights=weights), late.value / late.ratio
            ratio, error = by_lag.value / dressed, by_lag.error / dressed
            style.points(raw, x, ratio, error, colour, f"{law}, $h = {h}$, $N = {n}$, $Q = {q}$")
            style.points(scaled, x, ratio - by_lag.theory / dressed + limit(x), error, colour)
        x = np.geomspace(0.5, 20, 100)
        for panel, title in ((raw, "as measured"), (scaled, "less the predicted effects of finite $N$")):
            panel.plot(x, limit(x), color="black", linewidth=0.8, label="the local problem, $g$")
            panel.set(xscale="log", xlabel=r"lag $\times\, w$", title=title)
        raw.set_ylabel("$D$ in the core, over the dressed theory's")
        style.shared_legend(figure)

    (out / "long-lags.png").write_bytes(style.render("x", draw, ["png"])["x.png"])


def limit(x: np.ndarray) -> np.ndarray:
    """Gives the mean of g from each scaled lag to twice that."""
    from hmfmpi.theory.blurring import TABLE

    return np.interp(np.outer(x, np.linspace(1, 2, 101)), *TABLE.T[:2]).mean(axis=1)


def marginal(out: Path) -> None:
    compared(out, MARGINAL)


def heating(out: Path) -> None:
    for law, q, masses, shares, particles in (
        ("Gaussian", 4, [0.5, 1.5], [0.5, 0.5], 4000),
        ("Gaussian", 4, [0.5, 1.5], [0.5, 0.5], 16_000),
        ("α = 4", 3, [1, 5], [0.8, 0.2], 4000),
    ):
        for h in (1, -1):
            state = hmfmpi.HomogeneousState(LAWS[law], q=q, harmonics=[h])
            keys = {"state": state, "particles": particles, "masses": masses, "shares": shares, "tau_end": 1}
            keys |= {"realisations": 2_500_000 // particles, "window": 100}
            keys |= {"precision": "fixed32", "scheme": "chin", "dt": 0.5}
            folder = out / f"heating_{masses[1]}_{particles}_{h}"
            light = hmfmpi.run(keys, folder, figures=False, quiet=True).analysis.setups[0].species[0]
            ratios = (
                f"{light.heating / light[name]:.3f} ± {light.heating_error / light[name]:.3f}"
                for name in ("heating_lenard_balescu", "heating_theory")
            )
            print(
                law,
                q,
                masses,
                particles,
                h,
                "over Lenard–Balescu: {}; over the corrected: {}".format(*ratios),
                flush=True,
            )


if __name__ == "__main__":
    for study in (named, marginal, heating):
        if study.__name__ in (sys.argv[2:] or [study.__name__]):
            study(Path(sys.argv[1]))
