"""The theory's three answers, for a distribution alone: `predict`, `evolve` and `stability`."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import ArrayLike

from hmfmpi.arrays import Complexes, Reals
from hmfmpi.errors import InputError
from hmfmpi.model.distributions import Distribution, GeneralisedGaussian
from hmfmpi.model.potential import Potential
from hmfmpi.parallel.team import Team
from hmfmpi.predictions.arguments import number, numbers
from hmfmpi.reports import PYTHON_ONLY, Report
from hmfmpi.theory import response
from hmfmpi.theory.finite_n import CAVEAT, FiniteN, blurring_time
from hmfmpi.theory.flux import Flux
from hmfmpi.theory.resonance import STANDING
from hmfmpi.theory.smoothing import on_smoothing

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

    from hmfmpi.predictions.stationary import StationaryEvolution, StationaryPrediction, StationaryStability
    from hmfmpi.theory.magnetised.state import Law, StationaryState

PAPERS_DF = GeneralisedGaussian(4.0)


@dataclass
class Prediction(Report):
    """The flux at each `u`, and its integrals; those are None where the flux diverges."""

    u: Reals
    flux: Reals
    efficiency: float | None
    entropy_rate: float | None
    fourth_moment_rate: float | None
    dressed: bool
    notes: list[str]
    particles: int | None = None
    lag: float | None = None


@dataclass
class Evolution(Report):
    """F(u), <u⁴> and the entropy at each slow time; and when F reaches marginal stability, if it does by then."""

    tau: Reals
    u: Reals
    pdf: Reals  # a row for each τ
    kurtosis: Reals
    entropy: Reals
    dressed: bool
    notes: list[str]
    tau_unstable: float | None = None


@dataclass
class Mode(Report):
    """The stability of harmonic `k` alone."""

    k: int
    q_critical: float
    stable: bool | None
    growth_rate: float | None


@dataclass
class Stability(Report):
    """The threshold; and at `q`, the verdict and the fastest growth, over all harmonics and for each of `modes`."""

    q_critical: float
    q: float | None
    stable: bool | None
    growth_rate: float | None
    notes: list[str]
    #: With q: ε of the least stable harmonic at each ω. Left to itself, ω runs along the Nyquist contour.
    omega: Complexes | None = field(default=None, metadata=PYTHON_ONLY, repr=False)
    dielectric: Complexes | None = field(default=None, metadata=PYTHON_ONLY, repr=False)
    modes: list[Mode] = field(default_factory=list)


def _checked_q(law: Distribution, q: float | None) -> float | None:
    if not isinstance(law, Distribution):
        raise InputError(f"law must be an hmfmpi distribution; got {law!r:.80}. Wrap a function in hmfmpi.Density.")
    return None if q is None else number(q, "q", 1e-6, 1e6)


def _checked(law: Distribution, potential: Potential, q: float | None, dressed: bool) -> tuple[float | None, list[str]]:
    """The Q, if there is one and the distribution is stable at it; and what the user should know."""
    q = _checked_q(law, q)
    if dressed and q is None:
        raise InputError("The dressed flux depends on Q: give q as well (--q).")
    notes = [*[STANDING] * dressed, *on_smoothing(law, potential)]
    if q and not dressed and law.has_response and not response.Medium(law, potential, q).stable:
        return None, [*notes, f"The distribution is unstable at Q = {q:g}, so a real system would not follow this."]
    return q, notes


def _finite(medium: response.Medium | None, particles: int | None, lag: float | None) -> FiniteN | None:
    if particles is None:
        if lag is not None:
            raise InputError("lag belongs to a system of N particles: give particles as well (--particles).")
        return None
    if medium is None:
        raise InputError("The flux of N particles corrects the dressed one: give q and dressed too (--q, --dressed).")
    if np.ndim(particles) or (count := numbers(particles, "particles", 4, 1e15)[0]) % 1:
        raise InputError(f"particles must be one whole number; got {particles!r:.80}.")
    medium.require_stable()
    usual = math.sqrt(8) * blurring_time(int(count), medium.q)
    finite = FiniteN(medium, int(count), usual if lag is None else float(numbers(lag, "lag", 8, math.inf)[0]))
    if finite.refusal:
        raise InputError(finite.refusal)
    return finite


# fmt: off
@overload
def predict(
    law: Distribution = ..., *, u: ArrayLike | None = ..., q: float | None = ..., dressed: bool = ...,
    comm: "Intracomm | None" = ..., harmonics: Iterable[float] = ..., particles: int | None = ...,
    lag: float | None = ...,
) -> Prediction: ...
@overload
def predict(
    law: "Law" = ..., *, stationary: "float | StationaryState", e: ArrayLike | None = ..., dressed: bool = ...
) -> "StationaryPrediction": ...
# fmt: on
def predict(
    law: Any = PAPERS_DF,
    *,
    u: ArrayLike | None = None,
    q: float | None = None,
    dressed: bool = False,
    comm: "Intracomm | None" = None,
    harmonics: Iterable[float] = (1.0,),
    particles: int | None = None,
    lag: float | None = None,
    stationary: "float | StationaryState | None" = None,
    e: ArrayLike | None = None,
) -> "Prediction | StationaryPrediction":
    """The kinetic flux, per unit of slow time.

    Parameters
    ----------
    law : distribution function
        A `GeneralisedGaussian`, `Waterbag`, `GaussianMixture` or `Density`; by default the paper's.
    u : array_like, optional
        Velocities, in dispersions; by default 51 from −3 to 3.
    q : float, optional
        Q, twice the temperature.
    dressed : bool
        Add collective effects, at `q`.
    comm : mpi4py communicator, optional
        If given, all its ranks must call this, and they share the integral.
    harmonics : sequence of float
        The potential, h_1 … h_K; by default the HMF model.
    particles : int, optional
        Estimate the dressed flux of so many particles.
    lag : float, optional
        The time over which they are watched, in dynamical times: infinite for a drift. By default it is √8 t_b, the
        middle of the fluctuation method's default lags.
    stationary : float or StationaryState, optional
        Ask about the magnetised state with this M, in standard units and per unit of t/N.
    e : array_like, optional
        For that state, the energies of particles.

    Returns
    -------
    Prediction
        With `u`, `flux`, `efficiency`, `entropy_rate`, `fourth_moment_rate`, `dressed` and `notes`. For a magnetised
        state: `energy`, `temperature`, `entropy_rate`, `magnetisation_rate`, `e`, `diffusion`, `friction` and `flux`.
    """
    if stationary is not None:
        from hmfmpi.predictions.stationary import predict, state_of

        return predict(state_of(law, stationary, harmonics, u=u, q=q, particles=particles, lag=lag), e, dressed)
    if e is not None:
        raise InputError("e belongs to a magnetised state: give stationary as well (--stationary M).")
    u = np.linspace(-3, 3, 51).round(12) + 0.0 if u is None else numbers(u, "u", -1e6, 1e6)
    potential, mapper = Potential.of(harmonics), Team(comm).share_out
    q, notes = _checked(law, potential, q, dressed)
    if not law.feature or (dressed and law.roughness):
        raise InputError(f"This flux needs a smooth distribution, but {law.roughness}. Try alpha above 3.")
    finite = _finite(response.Medium(law, potential, q) if q and dressed else None, particles, lag)
    flux, notes = Flux(law, q if dressed else None, potential, finite=finite), notes + [CAVEAT] * bool(finite)
    efficiency, entropy_rate, fourth_moment_rate = (None, None, None) if law.roughness else flux.totals(mapper)
    if law.roughness:
        notes.append(f"The efficiency is infinite, and no total is given: {law.roughness}.")
    return Prediction(
        u,
        np.array(mapper(flux.at, u.tolist())),
        efficiency,
        entropy_rate,
        fourth_moment_rate,
        dressed,
        notes,
        *((finite.particles, finite.lag) if finite else ()),
    )


# fmt: off
@overload
def evolve(
    law: Distribution = ..., *, tau: ArrayLike, u: ArrayLike | None = ..., q: float | None = ..., dressed: bool = ...,
    harmonics: Iterable[float] = ...,
) -> Evolution: ...
@overload
def evolve(
    law: "Law" = ..., *, stationary: "float | StationaryState", tau: ArrayLike, dressed: bool = ...
) -> "StationaryEvolution": ...
# fmt: on
def evolve(
    law: Any = PAPERS_DF,
    *,
    tau: ArrayLike,
    u: ArrayLike | None = None,
    q: float | None = None,
    dressed: bool = False,
    harmonics: Iterable[float] = (1.0,),
    stationary: "float | StationaryState | None" = None,
) -> "Evolution | StationaryEvolution":
    """Solves the kinetic equation in time.

    It raises ConvergenceError rather than return a solution that it could not confirm.

    Parameters
    ----------
    law : distribution function
        A `GeneralisedGaussian`, `Waterbag`, `GaussianMixture` or `Density`; by default the paper's.
    tau : array_like
        Slow times.
    u : array_like, optional
        Velocities; by default the solver's own uniform grid.
    q : float, optional
        With it, the evolution ends where F reaches marginal stability, and later times get no rows.
    dressed : bool
        Add collective effects, at `q`.
    harmonics : sequence of float
        The potential, h_1 … h_K; by default the HMF model.
    stationary : float or StationaryState, optional
        Start from the magnetised state with this M. Then `tau` is t/N, in standard units.

    Returns
    -------
    Evolution
        With `tau`, `u`, `pdf` (a row for each time), `kurtosis`, `entropy`, `tau_unstable` and `notes`. For a
        magnetised state: `tau`, `magnetisation`, `energy`, `entropy`, `e` and `left_fraction`.
    """
    if stationary is not None:
        from hmfmpi.predictions.stationary import evolve, state_of

        return evolve(state_of(law, stationary, harmonics, u=u, q=q), tau, dressed)
    from hmfmpi.theory.evolution import FLOOR, Problem, solve

    tau, potential = numbers(tau, "tau", 0, 1e30), Potential.of(harmonics)
    u = None if u is None else numbers(u, "u", -1e6, 1e6)
    watched, notes = _checked(law, potential, q, dressed)
    rising, order = np.unique(tau, return_inverse=True)
    solution = solve(Problem(law, potential, watched, dressed), rising)
    kept, unstable = order < len(solution.change), 0.0 if q and not watched else solution.tau_unstable
    if not kept.all():
        notes.append(
            f"F reaches marginal stability at τ = {unstable:.3g}, where the homogeneous state ends. "
            f"There are no rows from τ = {tau[~kept].min():g} on."
        )
    pdf = solution.density if u is None else law.density(u) + FLOOR + solution.change_at(u)
    pdf, kurtosis, entropy = (rows[order[kept]] for rows in (pdf, solution.moment(4), solution.entropy()))
    return Evolution(tau[kept], solution.u if u is None else u, pdf, kurtosis, entropy, dressed, notes, unstable)


@overload
def stability(
    law: Distribution = ..., *, q: float | None = ..., omega: ArrayLike | None = ..., harmonics: Iterable[float] = ...
) -> Stability: ...
@overload
def stability(
    law: "Law" = ..., *, stationary: "float | StationaryState", omega: ArrayLike | None = ...
) -> "StationaryStability": ...
def stability(
    law: Any = PAPERS_DF,
    *,
    q: float | None = None,
    omega: ArrayLike | None = None,
    harmonics: Iterable[float] = (1.0,),
    stationary: "float | StationaryState | None" = None,
) -> "Stability | StationaryStability":
    """Linear stability under the Vlasov equation, by Penrose's criterion.

    Parameters
    ----------
    law : distribution function
        A `GeneralisedGaussian`, `Waterbag`, `GaussianMixture` or `Density`; by default the paper's.
    q : float, optional
        Q, twice the temperature.
    omega : array_like, optional
        Phase velocities, on or above the real axis, at which to give ε; by default the Nyquist contour.
    harmonics : sequence of float
        The potential, h_1 … h_K; by default the HMF model.
    stationary : float or StationaryState, optional
        Ask about the magnetised state with this M. Then `omega` is a frequency, in standard units.

    Returns
    -------
    Stability
        With `q_critical` and `modes`; given `q`, also `stable`, `growth_rate`, `omega` and `dielectric`. For a
        magnetised state: `stable`, `growth_rate`, `static_dielectric`, `omega` and `dielectric`.
    """
    if stationary is not None:
        from hmfmpi.predictions.stationary import stability, state_of

        return stability(state_of(law, stationary, harmonics, q=q), omega)
    q, potential, modes = _checked_q(law, q), Potential.of(harmonics), []
    if not law.has_response:
        raise InputError(f"The response needs a formula for F, and {law.roughness}. Fit one, and use hmfmpi.Density.")
    for k, h in potential.modes.items():
        alone = response.Medium(law, Potential((0.0,) * (k - 1) + (h,)), q or math.inf)
        modes.append(Mode(k, alone.q_critical, *((alone.stable, alone.growth_rates[k]) if q else (None, None))))
    critical = max(mode.q_critical for mode in modes)
    notes = [] if math.isfinite(critical) else ["Q_c is infinite: the cusp makes this state unstable at every Q."]
    if q is None:
        if omega is not None:
            raise InputError("The dielectric function depends on Q: give q as well (--q).")
        return Stability(critical, None, None, None, notes, modes=modes)
    worst = max(modes, key=lambda mode: (not mode.stable, mode.growth_rate, mode.q_critical))
    omega = response.nyquist_frequencies(law) if omega is None else np.atleast_1d(omega)
    with np.errstate(invalid="ignore"):
        dielectric = potential.dielectric(worst.k, response.susceptibility(law, omega), q)
    if len(modes) > 1:
        notes.append(f"ε is that of the least stable harmonic, k = {worst.k}.")
    return Stability(critical, q, worst.stable, worst.growth_rate, notes, omega.astype(complex), dielectric, modes)
