"""What `predict`, `evolve` and `stability` share: choosing the system, and writing a table or a figure."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import hmfmpi
from hmfmpi.cli.output import declare_json, is_root_rank, show
from hmfmpi.errors import InputError, NoTheory
from hmfmpi.results import style

if TYPE_CHECKING:
    from hmfmpi.states.state import State

_FORMATS = (".png", ".pdf", ".svg")


class Subject(NamedTuple):
    """The states that the theory is asked about, coldest first, with notes on how they differ from a file's."""

    states: list["State"]
    notes: list[str]

    def single(self, dressed: bool) -> "Subject":
        """Return the subject with one state, for `predict` or `evolve`.

        The bare theory is the same at every Q, in units of the dispersion. So it can answer for several states at once.
        """
        if len(self.states) == 1:
            return self
        if dressed:
            qs = [state.q for state in self.states]
            raise InputError(f"The file has several values of q, {qs}. Choose one with --q or --temperature.")
        coldest = self.states[0]
        if not (coldest.units.standard and coldest.temperature and coldest.df):
            return Subject([coldest], self.notes)
        scaled = hmfmpi.HomogeneousState(coldest.df, q=coldest.q, harmonics=coldest.harmonics)
        note = "The file has several temperatures T. For its units, multiply each velocity by √T."
        return Subject([scaled], [*self.notes, note])


def declare_system(parser: ArgumentParser, dressed: bool) -> None:
    """Declare the options that choose a state, and those of the output. `dressed` adds --dressed."""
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
    declare_output(parser)


def declare_output(parser: ArgumentParser) -> None:
    """Declare --csv, --plot and --json."""
    parser.add_argument("--csv", type=Path, metavar="PATH", help="write a table")
    parser.add_argument("--plot", type=Path, metavar="PATH", help="write a figure: .png, .pdf or .svg")
    declare_json(parser)


def check_paths(arguments: Namespace) -> None:
    """Refuse a --csv or a --plot that cannot be written, before anything is computed."""
    for flag, path in (("--csv", arguments.csv), ("--plot", arguments.plot)):
        if path and (path.is_dir() or not path.parent.is_dir()):
            raise InputError(f"{flag} must name a file in a folder that exists; got {path}.")
        if path and getattr(arguments, "file", None) and path.resolve() == Path(arguments.file).resolve():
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
    """Return the distribution, the potential and the levels of a campaign file, in its own units."""
    from hmfmpi.campaign.initial import law_in
    from hmfmpi.campaign.reading import read_campaign

    path = Path(arguments.file)
    campaign = read_campaign(path)
    law = law_in(campaign.settings)
    settings = campaign.settings
    states = [setup.state.unperturbed for setup in campaign.setups]
    if law is None and arguments.alpha is None:
        raise InputError(f"{path} starts from stored particles, and the theory needs a distribution. Give --alpha.")
    choice = _Choice(law, settings.harmonics)
    if arguments.stationary is not None:
        return choice
    notes = []
    if any(settings.field):
        notes.append("Warning: this theory does not hold in an external field. It is that of the state without one.")
    if settings.friction or settings.masses:
        notes.append("Warning: this theory is that of the state with equal masses, and with no bath.")
    if campaign.settings.stationary:
        if len({state.magnetisation for state in states}) > 1:
            raise InputError(f"{path} has several stationary states. Choose one with --stationary M.")
        return choice._replace(magnetisation=states[0].magnetisation, notes=notes)

    asked = _homogeneous_states(states, notes) or states
    if states[0].units.standard:
        # Q/2 is the nominal temperature, which stored particles need not have. Particles at rest have Q = 2.
        levels = [{"temperature": t} for t in sorted({state.q / 2 if state.temperature else 0.0 for state in asked})]
    else:
        levels = [{"q": q} for q in sorted({state.q for state in asked})]
    if settings["energy"]:
        notes += _zero_of_energy_warnings(states)
    return choice._replace(levels=levels, notes=notes)


def _homogeneous_states(states: Sequence["State"], notes: list[str]) -> list["State"]:
    """Return the states that are homogeneous, and add a warning to `notes` if any is not."""
    found, reasons = [], []
    for state in states:
        try:
            state.kinetics.medium()
            found.append(state)
        except NoTheory as error:
            reasons.append(error.reason)
    if reasons:
        which = "some of its setups" if found else "this campaign"
        notes.append(f"Warning: this is the theory of a homogeneous state. It does not describe {which}: {reasons[0]}.")
    return found


def _zero_of_energy_warnings(states: Sequence["State"]) -> list[str]:
    warnings = (state.potential.energy_zero_warning(state.energy, state.temperature) for state in states)
    return [f"Warning: {warning}" for warning in warnings if warning]


def choose_states(arguments: Namespace) -> Subject:
    """Return the states that a command line describes. Options override the file."""
    from hmfmpi.states.choosing import state_for

    check_paths(arguments)
    choice = _from_file(arguments) if arguments.file else _Choice(hmfmpi.GeneralisedGaussian())
    law = choice.law if arguments.alpha is None else hmfmpi.GeneralisedGaussian(arguments.alpha)
    harmonics = arguments.harmonics or choice.harmonics
    magnetisation = choice.magnetisation if arguments.stationary is None else arguments.stationary
    given = {name: value for name in ("q", "energy", "temperature") if (value := getattr(arguments, name)) is not None}
    levels = [given] if given else choice.levels
    states = [state_for(law, harmonics, magnetisation, **level) for level in levels]
    notes = list(choice.notes)
    if arguments.energy is not None:
        notes += _zero_of_energy_warnings(states)
    return Subject(states, notes)


def show_answer(arguments: Namespace, result: Any, in_full: bool = False) -> None:  # noqa: ANN401
    """Print the result of `predict` or `evolve`, and write the files that were asked for."""
    write_files(arguments, result.tables(), result.plot)
    lines = [f"In {_unit_names(result.units)}:", *result.lines(in_full)]
    show(arguments.json, result.to_dict(), lines, result.notes)


def _unit_names(units: str) -> str:
    if units == "standard":
        return "standard units, with fluxes and rates per unit of slow time τ"
    return "units of the dispersion, with fluxes and rates per unit of slow time τ"


def write_files(
    arguments: Namespace, tables: Iterable[Mapping[str, object]], plot: Callable[[style.Axes], object]
) -> None:
    """Write the table and the figure, if they were asked for, from the first rank alone."""
    from hmfmpi.store.files import write_named

    if arguments.csv and is_root_rank():
        from hmfmpi.results.export import as_csv

        write_named(arguments.csv, as_csv(tables))
    if arguments.plot and is_root_rank():
        (data,) = style.render("", partial(style.one_panel, plot), [arguments.plot.suffix[1:].lower()]).values()
        write_named(arguments.plot, data)
