"""`predict`, `evolve` and `stability`: each makes a state from its arguments, and asks that state."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from inspect import signature
from typing import TYPE_CHECKING, Any, overload

from numpy.typing import ArrayLike

from hmfmpi.errors import InputError
from hmfmpi.inputs.arguments import numbers
from hmfmpi.states.answers import Evolution, Prediction, Stability
from hmfmpi.states.choosing import state_for
from hmfmpi.theory.distributions import Distribution, GeneralisedGaussian

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

    from hmfmpi.states.answers import StationaryEvolution, StationaryPrediction, StationaryStability
    from hmfmpi.states.stationary import StationaryState
    from hmfmpi.theory.magnetised.cluster import Law

PAPERS_DF = GeneralisedGaussian(4.0)


def call_with_options(method: Callable[..., Any], **options: object) -> Any:  # noqa: ANN401
    """Call a state's method with the options that are not None, and refuse those that are another state's."""
    given = {name: value for name, value in options.items() if value is not None}
    unknown = [name for name in given if name not in signature(method).parameters]
    if "e" in unknown:
        raise InputError("e belongs to a magnetised state: give stationary as well (--stationary M).")
    if unknown:
        raise InputError(
            f"{unknown[0]} belongs to a homogeneous state, and not to a stationary, magnetised one. Drop it."
        )
    return method(**given)


# fmt: off
@overload
def predict(
    law: Distribution = ..., *, u: ArrayLike | None = ..., q: float | None = ..., dressed: bool | None = ...,
    comm: Intracomm | None = ..., harmonics: Iterable[float] = ..., particles: int | None = ...,
    lag: float | None = ...,
) -> Prediction: ...
@overload
def predict(
    law: Law = ..., *, stationary: float | StationaryState, e: ArrayLike | None = ..., dressed: bool | None = ...
) -> StationaryPrediction: ...
# fmt: on
def predict(
    law: Any = PAPERS_DF,
    *,
    u: ArrayLike | None = None,
    q: float | None = None,
    dressed: bool | None = None,
    comm: Intracomm | None = None,
    harmonics: Iterable[float] = (1.0,),
    particles: int | None = None,
    lag: float | None = None,
    stationary: float | StationaryState | None = None,
    e: ArrayLike | None = None,
) -> Prediction | StationaryPrediction:
    """Return the kinetic flux, as `HomogeneousState.predict` does; or with `stationary`, `StationaryState.predict`.

    Parameters
    ----------
    law, q, harmonics
        As for a `HomogeneousState`. The default `law` is the paper's. Without `q`, the flux is the bare one.
    stationary : float or StationaryState, optional
        Ask about the magnetised state with this M.
    u, e, dressed, particles, lag, comm
        As for the state's own `predict`.
    """
    state = state_for(law, harmonics, stationary, q=q)
    return call_with_options(state.predict, u=u, e=e, dressed=dressed, particles=particles, lag=lag, comm=comm)


# fmt: off
@overload
def evolve(
    law: Distribution = ..., *, tau: ArrayLike, u: ArrayLike | None = ..., q: float | None = ...,
    dressed: bool | None = ..., harmonics: Iterable[float] = ...,
) -> Evolution: ...
@overload
def evolve(
    law: Law = ..., *, stationary: float | StationaryState, tau: ArrayLike, dressed: bool | None = ...
) -> StationaryEvolution: ...
# fmt: on
def evolve(
    law: Any = PAPERS_DF,
    *,
    tau: ArrayLike,
    u: ArrayLike | None = None,
    q: float | None = None,
    dressed: bool | None = None,
    harmonics: Iterable[float] = (1.0,),
    stationary: float | StationaryState | None = None,
) -> Evolution | StationaryEvolution:
    """Evolve F in slow time, as `HomogeneousState.evolve` does; or with `stationary`, `StationaryState.evolve`.

    Parameters
    ----------
    law, q, harmonics
        As for a `HomogeneousState`. The default `law` is the paper's. Without `q`, the equation is the bare one, and
        stability is not watched.
    stationary : float or StationaryState, optional
        Start from the magnetised state with this M.
    tau, u, dressed
        As for the state's own `evolve`.
    """
    state = state_for(law, harmonics, stationary, q=q)
    return call_with_options(state.evolve, tau=numbers(tau, "tau", 0, 1e30), u=u, dressed=dressed)


@overload
def stability(
    law: Distribution = ..., *, q: float | None = ..., omega: ArrayLike | None = ..., harmonics: Iterable[float] = ...
) -> Stability: ...
@overload
def stability(
    law: Law = ..., *, stationary: float | StationaryState, omega: ArrayLike | None = ...
) -> StationaryStability: ...
def stability(
    law: Any = PAPERS_DF,
    *,
    q: float | None = None,
    omega: ArrayLike | None = None,
    harmonics: Iterable[float] = (1.0,),
    stationary: float | StationaryState | None = None,
) -> Stability | StationaryStability:
    """Return the linear stability of a `HomogeneousState`; or with `stationary`, of a `StationaryState`.

    Parameters
    ----------
    law, q, harmonics
        As for a `HomogeneousState`. The default `law` is the paper's. Without `q`, only the threshold is given.
    stationary : float or StationaryState, optional
        Ask about the magnetised state with this M.
    omega
        As for the state's own `stability`.
    """
    return state_for(law, harmonics, stationary, q=q).stability(omega)
