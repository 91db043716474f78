"""The caption of each built-in figure: what it shows, and then what to see in it.

A caption is written before the data are known, so it says what would count as agreement, and never that there is any.
"""

import re

#: The figures of the built-in methods, by name.
OF_METHODS = {
    "flux": (
        "The flux, which is the rate at which particles cross each velocity (in a cluster, each energy) downwards. "
        "Where a theory holds, its curve should lie in the band of errors at about two thirds of the points."
    ),
    "flux_by_q": (
        "The flux at several Q, which is twice the initial temperature. The bare theory leaves out collective effects, "
        "so the excess over it shows their size. That excess should shrink as Q grows."
    ),
    "efficiency": (
        "The overall rate of relaxation, which is the integral of the flux's size, against the number of particles N. "
        "Kinetic theory expects it to fall as 1/N² per unit of time, and so to be level per unit of slow time."
    ),
    "lags": (
        "The rate of change of the velocities' fourth moment, against the lag, the time over which it is measured. "
        "A ring marks the lag that is used. If the points are level, the answer does not depend on it. In a small "
        "system they step down at the blurring time, and the lower level is the rate at which N particles relax."
    ),
    "relaxation": (
        "The distribution of the quantity on the horizontal axis, at three stages of the run. The "
        "differences between the curves show how far it has relaxed. Any theory is averaged over the same times as "
        "the data."
    ),
    "fourth_moment": (
        "The change in the velocities' fourth moment, against the slow time. That moment follows the shape of their "
        "distribution, so the slope is a rate of relaxation. Compare it with the slope of any theory."
    ),
    "magnetisation_by_tau": (
        "The magnetisation |m|, or its change, against the slow time τ, which allows for the number of particles N. "
        "If the kinetic theory has the right scaling, the curves of all N fall together."
    ),
    "temperature": (
        "The temperature against time. Particles that gather in a cluster release potential energy, so a rise marks "
        "the end of the unmagnetised state."
    ),
    "lifetime": (
        "The time that the state takes to magnetise, against the number of particles N. On these logarithmic axes a "
        "power of N is a straight line, whose slope is the exponent."
    ),
    "distribution": (
        "The distributions of momentum and of energy, after the state has settled. The logarithmic axis shows any "
        "halo of fast particles. See whether the data follow a theory in both the core and the halo. An arrowhead "
        "marks where a theory goes off the scale."
    ),
    "phase_diagram": (
        "The settled magnetisation |m|, for each initial magnetisation M₀ and energy U. Compare the edge of the "
        "magnetised region with the transition that each theory predicts."
    ),
    "response": (
        "The magnetisation against time, after a ripple or in a field. Linear theory should hold while the "
        "disturbance is small. On a logarithmic axis, a straight stretch is exponential growth or damping. An "
        "arrowhead marks where a theory goes off the scale."
    ),
    "susceptibility": (
        "The susceptibility χ, which is the change in magnetisation over the field that causes it, against the "
        "temperature. In a weak field, the points should follow the linear theory."
    ),
    "susceptibility_by_frequency": (
        "The susceptibility χ against the drive's frequency. Its real part is the response in step with the drive, "
        "and its imaginary part shows where the particles absorb energy. A weak drive should follow the linear theory."
    ),
    "settled": (
        "The magnetisation on which the system settles, against the field. The field traps particles, so the two "
        "need not be proportional. The rearranged theory is an approximation, and may miss by more than the errors."
    ),
    "lyapunov": (
        "The running estimate of the largest Lyapunov exponent, which is the rate at which nearby states part. It "
        "levels off above zero if the motion is chaotic, and keeps falling if it is regular or the run is too short."
    ),
    "lyapunov_spectrum": (
        "The Lyapunov exponents, from the largest down. Each positive one is a direction in which nearby states part. "
        "In a whole spectrum, each should have a partner of the opposite sign."
    ),
    "lyapunov_by_energy": (
        "The largest Lyapunov exponent against the energy per particle U. The motion is most chaotic where the "
        "exponent is highest."
    ),
    "lyapunov_by_size": (
        "The largest Lyapunov exponent against the number of particles N. A steady fall suggests that the chaos "
        "vanishes in a large system, and a level curve that it survives."
    ),
    "diffusion": (
        "How fast one particle's velocity (in a cluster, its energy) wanders. The dressed theory includes the "
        "response of all the other particles, and the bare theory does not. Compare the data with the dressed one. "
        "The title gives the lag."
    ),
    "spectrum": (
        "The power of the magnetisation's noise at each frequency. The bare theory is for independent particles, so "
        "the data's distance from it shows their collective response. The dressed theory includes that response."
    ),
    "autocorrelation": (
        "The correlation of the magnetisation with its own value a lag earlier. The time in which it dies away is "
        "how long the mean field remembers a fluctuation. Compare the data with the dressed theory."
    ),
    "transport": (
        "How long a particle remembers its velocity, how far the particles spread in angle, and the power of time "
        "with which that spread grows. The power is 2 in free flight, and 1 in ordinary diffusion."
    ),
}

#: The figures that any campaign may have, even one with a user's own measurement.
OF_COMPANIONS = {
    "magnetisation": (
        "The magnetisation |m| against time, as a mean over the realisations, with its error shaded. A level stretch "
        "is a steady state. Even N unrelated particles leave an |m| of about 1/√N, so only a value well above that "
        "shows order."
    ),
    "energy_error": (
        "The relative error of the energy, in the worst realisation. It checks the time step, and is no physical "
        "result. A large or quickly growing error casts doubt on the other figures."
    ),
    "modes": (
        "The size |m_k| of each harmonic of the density, against time. A harmonic k that stands well above the "
        "others shows that the particles have gathered in k groups."
    ),
    "caloric_curve": (
        "The settled magnetisation and temperature, against the energy per particle U. Boltzmann's curve is thermal "
        "equilibrium, so a point that lies clearly off it is a state that has not yet reached equilibrium."
    ),
    "plateau": (
        "The settled magnetisation and temperature, against the initial magnetisation M₀. At one energy, thermal "
        "equilibrium is the same for every M₀, so any trend shows that the system remembers its start."
    ),
    "bath": (
        "The settled magnetisation and temperature, against the temperature of the bath. Once the bath has had time "
        "to act, and if nothing drives the system, the points should agree with Boltzmann's thermal equilibrium."
    ),
    "species": (
        "The magnetisation and the temperature of the particles of each mass, against time. In thermal equilibrium, "
        "all the species have the same temperature, so a gap between them shows how far off that is."
    ),
    "snapshots": (
        "The particles of one realisation in phase space, and a histogram of the velocities, at each saved time. A "
        "cluster appears as a closed eye, and mixing draws it out into a spiral."
    ),
    "nyquist": (
        "The dielectric function says how the initial state screens a disturbance of each frequency. This is its path "
        "in the complex plane, from theory alone. A path that encircles the origin is unstable, and the legend then "
        "says so. All other paths are stable."
    ),
}

#: The figures whose names end in a key or a function, by the start of the name.
BY_PREFIX = {
    "headline_by_": (
        "The main results against {name}. A theory is computed only at the values that were run, so compare each "
        "measured point with the mark at the same place."
    ),
    "diagnostics_": (
        "The campaign's own function {name} against time, as a mean over the realisations. Only a change that is "
        "larger than the errors is significant."
    ),
}


def caption_for(figure: str, is_built_in: bool = True) -> str | None:
    """Return the caption of a figure or of one of its further pages, or None if it has none.

    A measurement that is not built in may use a method's name for a figure that shows something else.
    """
    for prefix, caption in BY_PREFIX.items():
        if figure.startswith(prefix):
            return caption.format(name=f"“{figure.removeprefix(prefix)}”")
    captions = OF_METHODS | OF_COMPANIONS if is_built_in else OF_COMPANIONS
    return captions.get(re.sub(r"_\d+$", "", figure))
