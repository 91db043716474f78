"""What `predict`, `evolve` and `stability` share: choosing the system, and writing a table or a figure."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import hmfmpi
from hmfmpi.cli.output import declare_json, first_rank
from hmfmpi.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hmfmpi.model.distributions import Distribution
    from hmfmpi.model.potential import Potential
    from hmfmpi.theory.magnetised.state import StationaryState

_FORMATS = (".png", ".pdf", ".svg")


class System(NamedTuple):
    """What the theory is asked about: `qs` rise, and `notes` say where it does not describe the campaign file."""

    df: "Distribution"
    potential: "Potential"
    qs: list[float]
    notes: list[str]
    state: "StationaryState | None" = None  # if it is asked about a magnetised state

    def one_q(self, dressed: bool) -> float | None:
        if dressed and len(self.qs) > 1:
            raise InputError(f"The file has several values of q, {self.qs}. Choose one with --q.")
        return self.qs[0] if self.qs else None


def declare_system(parser: ArgumentParser, dressed: bool) -> None:
    """The options that choose the system and the output."""
    parser.add_argument("file", nargs="?", metavar="FILE", help="a campaign file, for its F(u), potential and q")
    parser.add_argument("--alpha", type=float, metavar="A", help="a generalised Gaussian's exponent; by default 4")
    parser.add_argument("--q", type=float, metavar="Q", help="the stability parameter")
    parser.add_argument(
        "--harmonics", type=float, nargs="+", metavar="H", help="h_1, h_2, ...; by default 1: the HMF model"
    )
    parser.add_argument("--stationary", type=float, metavar="M", help="the magnetised state with this M")
    if dressed:
        parser.add_argument("--dressed", action="store_true", help="add collective effects")
    parser.add_argument("--csv", type=Path, metavar="PATH", help="write a table")
    parser.add_argument("--plot", type=Path, metavar="PATH", help="write a figure: .png, .pdf or .svg")
    declare_json(parser)


def _check_paths(arguments: Namespace) -> None:
    for flag, path in (("--csv", arguments.csv), ("--plot", arguments.plot)):
        if path and (path.is_dir() or not path.parent.is_dir()):
            raise InputError(f"{flag} must name a file in a folder that exists; got {path}.")
        if path and arguments.file and path.resolve() == Path(arguments.file).resolve():
            raise InputError(f"{flag} would overwrite the campaign file. Give another name.")
    if arguments.plot and arguments.plot.suffix.lower() not in _FORMATS:
        raise InputError(f"--plot must end in {', '.join(_FORMATS)}; got {arguments.plot}.")


def _from_file(path: Path, alpha_given: bool, state_given: bool) -> System:
    from hmfmpi.campaign.reading import read_campaign

    campaign = read_campaign(path)
    if campaign.df is None and not alpha_given:
        raise InputError(f"{path} starts from stored particles, and the theory needs a distribution. Give --alpha.")
    states = list(dict.fromkeys(filter(None, (setup.initial.state for setup in campaign.setups))))
    if len(states) > 1 and not state_given:
        raise InputError(f"{path} has several stationary states. Choose one with --stationary M.")
    if states or state_given:
        return System(campaign.df or hmfmpi.GeneralisedGaussian(), campaign.potential, [], [], *states[:1])
    homogeneous = [setup for setup in campaign.setups if not setup.initial.inhomogeneity]
    notes = []
    if reason := next(filter(None, (setup.initial.inhomogeneity for setup in campaign.setups)), None):
        which = "some of its setups" if homogeneous else "this campaign"
        notes.append(f"Warning: this is the theory of a homogeneous state. It does not describe {which}: {reason}.")
    if campaign.setups[0].units.standard:
        notes.append(
            "Velocities and rates here are in units of the dispersion: p = u √(Q/2), and t_standard = t/√(Q/2)."
        )
    qs = sorted({setup.q for setup in homogeneous or campaign.setups})
    return System(campaign.df or hmfmpi.GeneralisedGaussian(), campaign.potential, qs, notes)


def chosen(arguments: Namespace) -> System:
    """Options override the file."""
    from hmfmpi.model.potential import HMF, Potential

    _check_paths(arguments)
    alpha, m, system = arguments.alpha, arguments.stationary, System(hmfmpi.GeneralisedGaussian(), HMF, [], [])
    df, potential, qs, notes, state = (
        _from_file(Path(arguments.file), alpha is not None, m is not None) if arguments.file else system
    )
    df = df if alpha is None else hmfmpi.GeneralisedGaussian(alpha)
    potential = potential if arguments.harmonics is None else Potential.of(arguments.harmonics)
    if state or m is not None:
        from hmfmpi.predictions.stationary import state_of

        others = {f"--{name}": getattr(arguments, name, None) for name in ("q", "u", "particles", "lag")}
        state = state_of(df, state.magnetisation if state and m is None else m, potential.harmonics, **others)
    return System(df, potential, qs if arguments.q is None else [arguments.q], notes, state)


def write_files(arguments: Namespace, tables: Iterable[Mapping[str, object]], draw: Callable[["Figure"], None]) -> None:
    """Those that were asked for."""
    from hmfmpi.storage.files import write_whole

    if arguments.csv and first_rank():
        from hmfmpi.analysis.export import as_csv

        write_whole(arguments.csv, as_csv(tables))
    if arguments.plot and first_rank():
        from hmfmpi.figures.style import render

        (data,) = render("", draw, [arguments.plot.suffix[1:].lower()]).values()
        write_whole(arguments.plot, data)
