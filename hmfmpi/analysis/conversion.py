"""Puts a result into the units of its campaign. Slow times, fractions and fluxes are the same in both."""

from hmfmpi.analysis.results import SetupResult
from hmfmpi.campaign.units import Units

#: The power of the velocity's unit in each attribute of a result and its parts.
_POWERS = {
    **dict.fromkeys(("t", "t_end", "lag", "blurring_time", "low", "high"), -1),
    **dict.fromkeys(("u", "efficiency", "efficiency_error", "efficiency_bias"), 1),
    **dict.fromkeys(("fourth_moment_rate", "fourth_moment_rate_error", "error"), 4),
}


def convert(result: SetupResult, units: Units) -> None:
    """In place. `temperature` in the history is <u²>, or in standard units <p²>."""
    speed = units.speed
    for part in filter(None, (result, result.lags, result.lifetime, result.snapshots, *result.comparison.values())):
        for name, power in _POWERS.items():
            if speed != 1 and (value := getattr(part, name, None)) is not None:
                setattr(part, name, value * speed**power)
    for name, values in result.history.items():
        power = 4 if "fourth_moment" in name else 2 if "temperature" in name else -1 if name == "t" else 0
        result.history[name] = values * speed**power
    result.profiles = [(stretch, mean / speed, error / speed) for stretch, mean, error in result.profiles]
    result.u = result.u.round(12) + 0.0
