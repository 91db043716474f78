"""What `predict`, `evolve` and `stability` share: choosing the system, and writing a table or a figure."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import hmfmpi
from hmfmpi.cli.output import declare_json, first_rank
from hmfmpi.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from hmfmpi.states.state import State

_FORMATS = (".png", ".pdf", ".svg")


class System(NamedTuple):
    """The states that the theory is asked about, coldest first; and where they do not describe the campaign file."""

    states: list["State"]
    notes: list[str]

    def one(self, dressed: bool) -> "State":
        """The bare theory is the same at every Q."""
        if dressed and len(self.states) > 1:
            qs = [state.q for state in self.states]
            raise InputError(f"The file has several values of q, {qs}. Choose one with --q.")
        return self.states[0]


def declare_system(parser: ArgumentParser, dressed: bool) -> None:
    """The options that choose the system and the output."""
    parser.add_argument("file", nargs="?", metavar="FILE", help="a campaign file, for its F(u), potential and q")
    parser.add_argument("--alpha", type=float, metavar="A", help="a generalised Gaussian's exponent; by default 4")
    parser.add_argument("--q", type=float, metavar="Q", help="the stability parameter")
    parser.add_argument("--temperature", type=float, metavar="T", help="in place of Q; answers are in standard units")
    parser.add_argument("--energy", type=float, metavar="U", help="likewise")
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


class _Choice(NamedTuple):
    """The arguments of `state_for`, with a list of levels."""

    law: Any
    harmonics: Sequence[float] = (1.0,)
    magnetisation: float | None = None  # of a stationary state
    levels: Sequence[dict[str, float]] = ({},)
    notes: Sequence[str] = ()


def _from_file(arguments: Namespace) -> _Choice:
    from hmfmpi.campaign.initial import law_in
    from hmfmpi.campaign.reading import read_campaign

    path = Path(arguments.file)
    campaign = read_campaign(path)
    law, states = law_in(campaign.settings), [setup.state for setup in campaign.setups]
    if law is None and arguments.alpha is None:
        raise InputError(f"{path} starts from stored particles, and the theory needs a distribution. Give --alpha.")
    choice = _Choice(law, campaign.settings["harmonics"])
    if arguments.stationary is not None:
        return choice
    notes = []
    if any(state.field for state in states):
        notes.append("Warning: this theory does not hold in an external field. It is that of the state without one.")
    states = [state.calm for state in states]
    if campaign.settings["stationary"]:
        if len({state.magnetisation for state in states}) > 1:
            raise InputError(f"{path} has several stationary states. Choose one with --stationary M.")
        return choice._replace(magnetisation=states[0].magnetisation, notes=notes)

    homogeneous = [state for state in states if not state.inhomogeneity]
    if reason := next(filter(None, (state.inhomogeneity for state in states)), None):
        which = "some of its setups" if homogeneous else "this campaign"
        notes.append(f"Warning: this is the theory of a homogeneous state. It does not describe {which}: {reason}.")
    if states[0].units.standard and arguments.temperature is None and arguments.energy is None:
        notes.append(
            "Velocities and rates here are in units of the dispersion: p = u √(Q/2), and t_standard = t/√(Q/2)."
        )
    levels = sorted({(state.temperature > 0, state.q) for state in homogeneous or states})
    return choice._replace(levels=[{"q": q} if is_warm else {"temperature": 0} for is_warm, q in levels], notes=notes)


def chosen(arguments: Namespace) -> System:
    """Options override the file."""
    from hmfmpi.states.choosing import state_for

    _check_paths(arguments)
    choice = _from_file(arguments) if arguments.file else _Choice(hmfmpi.GeneralisedGaussian())
    law = choice.law if arguments.alpha is None else hmfmpi.GeneralisedGaussian(arguments.alpha)
    harmonics = arguments.harmonics or choice.harmonics
    magnetisation = choice.magnetisation if arguments.stationary is None else arguments.stationary
    given = {name: value for name in ("q", "energy", "temperature") if (value := getattr(arguments, name)) is not None}
    levels = [given] if given else choice.levels
    return System([state_for(law, harmonics, magnetisation, **level) for level in levels], list(choice.notes))


def write_files(arguments: Namespace, tables: Iterable[Mapping[str, object]], plot: Callable[["Axes"], object]) -> None:
    """Those that were asked for."""
    from hmfmpi.storage.files import write_whole

    if arguments.csv and first_rank():
        from hmfmpi.analysis.export import as_csv

        write_whole(arguments.csv, as_csv(tables))
    if arguments.plot and first_rank():
        from hmfmpi import style

        (data,) = style.render("", partial(style.one_panel, plot), [arguments.plot.suffix[1:].lower()]).values()
        write_whole(arguments.plot, data)
