"""The finite-N theory against simulations: its calibration, and its test on setups that had no part in that.

python scripts/studies/finite_n.py calibrate          # half a minute; no simulation
python scripts/studies/finite_n.py test out/finite-n  # 10 core-minutes; mpirun may start it
"""

import math
import sys
from pathlib import Path

from scipy.optimize import least_squares

import hmfmpi
from hmfmpi.theory import finite_n
from hmfmpi.theory.kinetic_flux import Flux
from hmfmpi.theory.linear_response import Medium
from hmfmpi.theory.potential import HMF

#: By N, Q and lag: the rate over the dressed theory's, and its error, in thousandths. The campaigns are
#: validation-paper-flux, validation-lags and validation-methods-fluctuations. The estimator's bias is left in.
MEASURED = {
    (1000, 24.5): {8: (994, 2), 16: (994, 2), 32: (993, 2), 64: (992, 3), 128: (987, 4), 256: (986, 5),
                   1024: (1000, 13)},
    (1000, 8): {8: (998, 2), 16: (997, 2), 32: (994, 2), 64: (983, 3), 128: (978, 4), 256: (978, 5), 1024: (974, 12)},
    (128, 8): {8: (969, 1), 16: (957, 1), 32: (918, 1), 64: (902, 1), 128: (890, 2), 256: (879, 3), 1024: (864, 6)},
    (512, 2): {8: (962, 1), 16: (923, 1), 32: (902, 1), 64: (900, 2), 128: (908, 3), 256: (940, 5)},
    (256, 2): {8: (918, 2), 16: (862, 2), 32: (841, 3), 64: (835, 4), 128: (857, 7)},
}  # fmt: skip
MIXTURE = 'distribution = "gaussian-mixture"\nweights = {}\nmeans = {}\nwidths = {}'
#: Name, [initial], N, Q and realisations.
SETUPS = [
    ("alpha-6-hot", "alpha = 6", 200, 8, 16000),
    ("alpha-6-cool", "alpha = 6", 400, 3, 16000),
    ("alpha-8", "alpha = 8", 300, 6, 12000),
    ("alpha-5", "alpha = 5", 150, 4, 30000),
    ("two-peaks", MIXTURE.format([1, 1], [-0.8, 0.8], [0.6, 0.6]), 200, 7, 16000),
    ("skewed", MIXTURE.format([0.6, 0.4], [0, 1.8], [1, 0.7]), 300, 3, 40000),
    ("small-hot", "alpha = 4", 100, 16, 20000),
    ("cold", "alpha = 4", 1000, 1.2, 20000),
    ("large-cool", "alpha = 4", 2000, 2, 8000),
]


def calibrate() -> None:
    """Least squares, with 0.3% added to each error so that the best measured points do not decide alone."""
    df = hmfmpi.GeneralisedGaussian(4)
    dressed = {q: Flux(df, q).totals().fourth_moment_rate for _, q in MEASURED}
    points = [(n, q, lag, *found) for (n, q), lags in MEASURED.items() for lag, found in lags.items()]

    def predicted(n: int, q: float, lag: int) -> float:
        totals = Flux(df, finite=finite_n.FiniteN(Medium(df, HMF, q), n, lag)).totals()
        bias = 1.5 * n * totals.entropy_rate * lag * math.tau / (q**4 * n**2)
        return 1000 * totals.fourth_moment_rate / dressed[q] * (1 + bias)

    def residuals(constants: list[float]) -> list[float]:
        finite_n.BLURRING, finite_n.TRAPPING = constants
        return [(predicted(n, q, lag) - value) / math.hypot(error, 3) for n, q, lag, value, error in points]

    fit = least_squares(residuals, [0.3, 0.8], xtol=1e-3, diff_step=1e-3)
    worst = max(abs(value / predicted(n, q, lag) - 1) for n, q, lag, value, _ in points)
    print(f"BLURRING, TRAPPING = {fit.x.round(3)}; χ² = {2 * fit.cost:.0f} for {len(points)} points; worst {worst:.1%}")


def test(folder: Path) -> None:
    from mpi4py import MPI

    finite_n.LEAST_DIELECTRIC = 0.0  # the cold setup is what sets this limit
    for name, initial, n, q, realisations in SETUPS:
        file = folder / f"{name}.toml"
        if not MPI.COMM_WORLD.rank:
            folder.mkdir(parents=True, exist_ok=True)
            file.write_text(
                f"seed = 1\n[system]\nparticles = {n}\nq = {q}\n[initial]\n{initial}\n"
                f'[run]\nrealisations = {realisations}\nprecision = "fixed32"\n[measure]\nmethod = "fluctuations"\n'
            )
        hmfmpi.run(file, folder / name)
        analysis = hmfmpi.analyse(folder / name, lag=2 ** math.ceil(math.log2(2 * finite_n.blurring_time(n, q))))
        if not MPI.COMM_WORLD.rank:
            (found,) = analysis.setups
            rate, error = found.fourth_moment_rate, found.fourth_moment_rate_error
            theories = {curve: compared.fourth_moment_rate for curve, compared in found.comparison.items()}
            ratios = [f"{curve} {rate / value:.3f}({1000 * error / value:.0f})" for curve, value in theories.items()]
            print(name, n, q, f"t_b {found.blurring_time:.0f}, lag {found.lag:g}; measured over", *ratios, flush=True)


if __name__ == "__main__":
    calibrate() if sys.argv[1] == "calibrate" else test(Path(sys.argv[2]))
