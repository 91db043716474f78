"""What an analysis is asked for, and what its estimators work from."""

import hashlib
import math
import numbers
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from hmfmpi.analysis.results import SetupResult
from hmfmpi.campaign.description import Campaign
from hmfmpi.campaign.setups import Setup
from hmfmpi.errors import InputError
from hmfmpi.parallel.team import Team

if TYPE_CHECKING:  # it imports HDF5
    from hmfmpi.storage.survey import Survey


class FitRange(NamedTuple):
    """The times between which a drift is fitted: slow times, or times in the campaign's units."""

    start: float = 0.0
    end: float = math.inf
    in_slow_time: bool = True


class Request(NamedTuple):
    """The options of `analyse`. Make one with `of`, which checks them."""

    fit: FitRange | None = None
    lag: float | None = None
    threshold: float | None = None
    theory: bool = True

    @classmethod
    def of(
        cls,
        fit_tau: Sequence[float] | None,
        fit_t: Sequence[float] | None,
        lag: float | None,
        threshold: float | None,
        theory: bool,
    ) -> "Request":
        if lag is not None and not (isinstance(lag, numbers.Real) and 0 < lag < math.inf):
            raise InputError(f"--lag must be a positive time; got {lag!r}.")
        if threshold is not None and not (isinstance(threshold, numbers.Real) and 0 < threshold < 1):
            raise InputError(f"--threshold must be a magnetisation between 0 and 1; got {threshold!r}.")
        return cls(_fit_range(fit_tau, fit_t), lag, threshold, theory)

    def require_suited_to(self, campaign: Campaign) -> None:
        fluctuations, logarithmic = campaign.method == "fluctuations", campaign.settings["times"] == "log"
        if self.lag and not fluctuations:
            raise InputError('--lag belongs to campaigns with method = "fluctuations". Drop it.')
        if self.threshold and not logarithmic:
            raise InputError('--threshold belongs to campaigns with times = "log". Drop it.')
        if self.fit and (fluctuations or logarithmic):
            raise InputError('A fit range belongs to campaigns with method = "drift" and times = "linear". Drop it.')


def _fit_range(fit_tau: Sequence[float] | None, fit_t: Sequence[float] | None) -> FitRange | None:
    if fit_tau is not None and fit_t is not None:
        raise InputError("Give the fit range once: in slow time (--fit-tau), or in the campaign's own (--fit-t).")
    if (ends := fit_t if fit_tau is None else fit_tau) is None:
        return None
    try:
        start, end = map(float, ends)
    except (TypeError, ValueError):
        start = end = math.nan
    if not 0 <= start < end:
        raise InputError(f"The fit range must be two times, 0 or more, the earlier first; got {ends!r}.")
    return FitRange(start, end, in_slow_time=fit_t is None)


class Evidence(NamedTuple):
    """All that an estimator is given."""

    team: Team
    campaign: Campaign
    found: "Survey"
    request: Request

    def outline(self, setup: Setup, realisations: int, step: int) -> SetupResult:
        """A result with nothing measured yet, in the code's own units."""
        standing = self.found.standings[setup.name]
        return SetupResult(
            particles=setup.particles,
            q=setup.q,
            realisations=realisations,
            finished=bool((standing["step"] == setup.steps).all()),
            t_end=step * setup.dt,
            tau_end=step * setup.tau_per_step,
            u=setup.edges,
            max_energy_error=None,
            state_digest=hashlib.sha256(standing["digest"].tobytes()).hexdigest(),
            name=setup.name,
            title=setup.title,
            method=self.campaign.method,
            times=self.campaign.settings["times"],
            harmonics=setup.dynamics.potential.harmonics,
            units=setup.units.name,
            energy=setup.energy,
            temperature=setup.temperature,
            initial_magnetisation=math.sqrt(setup.start.squared_mode(1)),
        )
