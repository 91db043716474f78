"""What `predict`, `evolve` and `stability` share: choosing the system, and writing a table or a figure."""

import os
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import hmfmpi
from hmfmpi.cli.output import declare_json, is_root_rank, show
from hmfmpi.errors import InputError
from hmfmpi.results import style

if TYPE_CHECKING:
    from hmfmpi.states.state import State

_FORMATS = (".png", ".pdf", ".svg")
_UNITS = {
    "standard": "In standard units, for what is given and what is printed: velocities are momenta p, with <p²> = T.",
    "dispersion": "In units of the dispersion, for what is given and what is printed: velocities u have <u²> = 1.",
}


class Subject(NamedTuple):
    """The states that the theory is asked about, coldest first, with notes on them."""

    states: list["State"]
    notes: list[str]

    def single(self, dressed: bool | None) -> "Subject":
        """Return the subject with one state, for `predict` or `evolve`.

        The bare theory is the same at every Q, in units of the dispersion. So it can answer for several states at once.
        """
        from hmfmpi.states.choosing import state_for

        if len(self.states) == 1:
            return self
        if dressed is not False:
            qs = ", ".join(f"{state.q:g}" for state in self.states)
            raise InputError(
                f"The answer depends on Q, and the file has several: {qs}. Choose one with --q or --temperature; or "
                "give --bare, for the limit of large Q."
            )
        first = self.states[0]
        notes = list(self.notes)
        if first.units.standard:
            notes.append("The file has several temperatures T. For its units, multiply each velocity by √T.")
        return Subject([state_for(first.df, first.harmonics, None)], notes)


def declare_system(parser: ArgumentParser, dressed: bool) -> None:
    """Declare the options that choose a state, and those of the output. `dressed` adds --dressed and --bare."""
    parser.add_argument("file", nargs="?", metavar="FILE", help="a campaign file, for its F(u), potential and q")
    law = parser.add_mutually_exclusive_group()
    law.add_argument("--alpha", type=float, metavar="A", help="a generalised Gaussian's exponent; by default 4")
    law.add_argument("--tsallis", type=float, metavar="q", help="in its place, a q-Gaussian with this q, below 5/3")
    parser.add_argument("--q", type=float, metavar="Q", help="the stability parameter")
    parser.add_argument("--temperature", type=float, metavar="T", help="in place of Q; answers are in standard units")
    parser.add_argument("--energy", type=float, metavar="U", help="likewise")
    parser.add_argument(
        "--harmonics", type=float, nargs="+", metavar="H", help="h_1, h_2, ...; by default 1: the HMF model"
    )
    parser.add_argument("--stationary", type=float, metavar="M", help="the magnetised state with this M")
    if dressed:
        either = parser.add_mutually_exclusive_group()
        either.add_argument(
            "--dressed", action="store_true", default=None, help="with collective effects: the default, given Q or M"
        )
        either.add_argument(
            "--bare", dest="dressed", action="store_false", default=None, help="without them, as in the paper"
        )
    declare_output(parser)


def declare_output(parser: ArgumentParser) -> None:
    """Declare --csv, --plot and --json."""
    parser.add_argument("--csv", type=Path, metavar="PATH", help="write a table")
    parser.add_argument("--plot", type=Path, metavar="PATH", help="write a figure: .png, .pdf or .svg")
    declare_json(parser)


def check_paths(arguments: Namespace) -> None:
    """Refuse a --csv or a --plot that cannot be written, before anything is computed."""
    from hmfmpi.results.destination import checked_path, require_room_for_csv

    for flag, path in (("--csv", arguments.csv), ("--plot", arguments.plot)):
        if path and (path.is_dir() or not path.parent.is_dir()):
            raise InputError(f"{flag} must name a file in a folder that exists; got {path}.")
    if arguments.csv and arguments.plot and os.path.realpath(arguments.csv) == os.path.realpath(arguments.plot):
        raise InputError(f"--csv and --plot both name {arguments.plot}. Give each a file of its own.")
    if arguments.csv:
        require_room_for_csv(arguments.csv, _input_files(getattr(arguments, "file", None)))
    if arguments.plot and arguments.plot.suffix.lower() not in _FORMATS:
        raise InputError(f"--plot must end in {', '.join(_FORMATS)}; got {arguments.plot}.")
    if arguments.plot:
        checked_path(arguments.plot, arguments.plot.suffix.lower())


def _input_files(campaign_file: str | None) -> list[Path]:
    """Return the paths of a campaign file, and of the table or the particles that it names."""
    from hmfmpi.campaign.reading import read_settings

    if campaign_file is None:
        return []
    path = Path(campaign_file)
    named = read_settings(path).file
    return [path, path.parent / Path(named).expanduser()] if named else [path]


class _Choice(NamedTuple):
    """The arguments of `state_for`, with a list of levels."""

    law: Any
    harmonics: Sequence[float] = (1.0,)
    magnetisation: float | None = None  # of a stationary state
    levels: Sequence[dict[str, float]] = ({},)
    notes: Sequence[str] = ()


def _from_file(arguments: Namespace, tested_with: Collection[str]) -> _Choice:
    """Return the distribution, the potential and the levels of a campaign file, in its own units.

    It refuses a file of which the theory does not describe every setup.
    """
    from hmfmpi.campaign.initial import law_in
    from hmfmpi.campaign.reading import read_campaign
    from hmfmpi.states.features import untested_reason
    from hmfmpi.states.homogeneous import HomogeneousState
    from hmfmpi.states.stationary import StationaryState

    path = Path(arguments.file)
    campaign = read_campaign(path)
    settings = campaign.setups[0].settings
    if swept := [name for name in campaign.setups[0].point.variant if name != "perturbation"]:
        raise InputError(
            f"{path} sweeps {' and '.join(swept)}, and this command answers for one distribution in one potential. "
            "Give a file with one value; or drop the file, and give --alpha or --harmonics."
        )
    for setup in campaign.setups:
        state = setup.state.unperturbed
        reason = untested_reason(setup.features, tested_with)
        if not setup.is_native:
            reason = setup.kinetics.outside_theory()
        elif not isinstance(state, HomogeneousState | StationaryState):
            reason = state.kinetics.outside_theory() or f"only the methods of hmfmpi.{type(state).__name__} give it"
        if reason:
            raise InputError(
                f"No theory for {path}, at {setup}: {reason}. To ask about another state, drop the file, and give "
                "--alpha with --q or --stationary."
            )

    choice = _Choice(law_in(settings), settings.harmonics)
    if arguments.stationary is not None:
        return choice
    states = [setup.state.unperturbed for setup in campaign.setups]
    homogeneous = [state for state in states if isinstance(state, HomogeneousState)]
    if homogeneous and _given_level(arguments):
        return choice
    if len(homogeneous) < len(states):
        if len({state.magnetisation for state in states}) > 1:
            raise InputError(f"{path} has several states, and some are magnetised. Choose one with --stationary M.")
        return choice._replace(magnetisation=states[0].magnetisation)

    name = "temperature" if states[0].units.standard else "q"
    levels = [{name: value} for value in sorted({getattr(state, name) for state in states})]
    return choice._replace(levels=levels, notes=_zero_of_energy_warnings(states) if settings["energy"] else [])


def _given_level(arguments: Namespace) -> dict[str, float]:
    """Return those of q, energy and temperature that the options give."""
    return {name: value for name in ("q", "energy", "temperature") if (value := getattr(arguments, name)) is not None}


def _zero_of_energy_warnings(states: Sequence["State"]) -> list[str]:
    warnings = (state.potential.energy_zero_warning(state.energy, state.temperature) for state in states)
    return [f"Warning: {warning}" for warning in warnings if warning]


def choose_states(arguments: Namespace, tested_with: Collection[str]) -> Subject:
    """Return the states that a command line describes. Options override the file.

    `tested_with` are the features that the command's theory allows a file to have.
    """
    from hmfmpi.states.choosing import state_for

    check_paths(arguments)
    choice = _from_file(arguments, tested_with) if arguments.file else _Choice(hmfmpi.GeneralisedGaussian())
    law = choice.law
    if arguments.alpha is not None:
        law = hmfmpi.GeneralisedGaussian(arguments.alpha)
    if arguments.tsallis is not None:
        law = hmfmpi.QGaussian(arguments.tsallis)
    harmonics = arguments.harmonics or choice.harmonics
    magnetisation = choice.magnetisation if arguments.stationary is None else arguments.stationary
    given = _given_level(arguments)
    levels = [given] if given else choice.levels
    states = [state_for(law, harmonics, magnetisation, **level) for level in levels]
    notes = list(choice.notes)
    if arguments.energy is not None:
        notes += _zero_of_energy_warnings(states)
    return Subject(states, notes)


def heading(theory: str, state: "State", result: Any) -> list[str]:  # noqa: ANN401
    """Return the lines that say what an answer is: its theory, its distribution, any other potential, and its units."""
    from hmfmpi.theory.potential import HMF

    subject = result.distribution if state.potential == HMF else f"{result.distribution}; {state.potential}"
    return [f"{theory}: {subject}", _UNITS[result.units]]


def show_answer(arguments: Namespace, state: "State", result: Any, in_full: bool = False) -> None:  # noqa: ANN401
    """Print the result of `predict` or `evolve`, and write the files that were asked for."""
    write_files(arguments, result.tables(), result.plot)
    level = f"T = {state.temperature:.6g}" if state.units.standard else f"Q = {state.q:.6g}"
    theory = f"Dressed theory at {level}" if result.dressed else "Bare theory, without collective effects"
    lines = [*heading(theory, state, result), "Fluxes and rates are per unit of slow time τ.", *result.lines(in_full)]
    show(arguments.json, result.to_dict(), lines, result.notes)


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
