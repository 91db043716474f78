"""Every name, default, option and key that a release has offered is still there. `stored/interface.json` lists them."""

import inspect
import json
import re
from dataclasses import fields
from pathlib import Path

import numpy as np
from campaigns import TINY, text

import hmfmpi
from hmfmpi.analysis.results import Analysis
from hmfmpi.campaign.examples import shipped
from hmfmpi.campaign.reading import read_campaign
from hmfmpi.campaign.schema import settings_in
from hmfmpi.cli.parsing import parsers
from hmfmpi.cluster.jobscript import Job
from hmfmpi.reports import Report

RECORD = Path(__file__).parent / "stored/interface.json"
(SETUP,) = read_campaign(TINY).setups
EXAMPLES = {
    "a distribution": hmfmpi.GeneralisedGaussian(4),
    "a mixture": hmfmpi.GaussianMixture([1], [0], [1]),
    "a stationary state": hmfmpi.StationaryState(hmfmpi.GeneralisedGaussian(2), magnetisation=0.5),
    "a homogeneous state": SETUP.state,
    "an arc": hmfmpi.ArcState(hmfmpi.Waterbag(), magnetisation=0.8, energy=0.55),
    "a state in phase space": hmfmpi.PhaseSpaceState(lambda theta, p: np.exp(-p * p)),
    "a state's axis": SETUP.state.axis,
    "a simulation": hmfmpi.Simulation,
    "an analysis": Analysis,
    "a measurement": hmfmpi.Measurement(),
    "a setup": SETUP,
    "setup.initial": SETUP.initial,
    "setup.initial.theory()": SETUP.initial.theory(),
    "setup.units": SETUP.units,
}


def arguments(call):
    """Each with its default; one that can be given by position, with its place too."""
    for place, argument in enumerate(inspect.signature(call).parameters.values()):
        default = "" if argument.default is argument.empty else f"={argument.default!r}"
        name = (f"{place}:" if argument.kind is argument.POSITIONAL_OR_KEYWORD else "") + argument.name
        yield from dict.fromkeys((name + default, name))  # one that was required may have gained a default


def subclasses(kind):
    return [found for child in kind.__subclasses__() for found in (child, *subclasses(child))]


def interface(released):
    public = {name: getattr(hmfmpi, name) for name in hmfmpi.__all__ if name not in ("__version__", "SCHEMES")}
    found = {"hmfmpi": hmfmpi.__all__, "submit's keywords": arguments(Job), "examples": shipped()}
    found["schemes"] = hmfmpi.SCHEMES
    found |= {f"{name}()": arguments(call) for name, call in public.items() if not name.endswith("Error")}
    for report in subclasses(Report):
        found[report.__name__] = [f.name + ("" if f.metadata.get("json", True) else "(Python)") for f in fields(report)]
    for name, member in inspect.getmembers(hmfmpi.Measurement, inspect.isfunction):
        found[f"Measurement.{name}()"] = arguments(member)
    for name, example in EXAMPLES.items():
        # A released name may have left dir().
        members = {*dir(example), *released.get(f"{name}'s members", ())}
        found[f"{name}'s members"] = [one for one in sorted(members) if one[0] != "_" and hasattr(example, one)]
    for name in ("a homogeneous state", "a stationary state"):
        for member in found[f"{name}'s members"]:
            if inspect.isroutine(method := getattr(EXAMPLES[name], member)):
                found[f"{name}'s {member}()"] = arguments(method)
    for name, parser in parsers()[1].items():
        found[f"hmfmpi {name}"] = sorted(set(re.findall(r"(?<![\w-])--?[a-z][\w-]*", parser.format_help())))
    settings = settings_in(text(particles=2, q=1, realisations=1, t_end=1))
    found["campaign file"] = [f"{key}={value!r}" for key, value in settings.items()]
    return {part: list(names) for part, names in found.items()}


def test_nothing_released_is_gone():
    released = json.loads(RECORD.read_text("utf-8"))
    now = interface(released)
    gone = [(part, name) for part, names in released.items() for name in names if name not in now.get(part, ())]
    assert released and gone == []
