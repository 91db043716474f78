"""Evaluate the kinetic flux."""

from argparse import ArgumentParser, Namespace

from hmfmpi.cli.theory_options import choose_states, declare_system, show_answer


def declare(parser: ArgumentParser) -> None:
    declare_system(parser, dressed=True)
    parser.add_argument(
        "--u", type=float, nargs="+", action="extend", help="velocities, in the units of the file or the options"
    )
    parser.add_argument("--e", type=float, nargs="+", action="extend", help="in a stationary state, energies")
    parser.add_argument("--particles", type=float, metavar="N", help="correct the dressed flux for N particles")
    parser.add_argument("--lag", type=float, metavar="L", help="the time over which they are watched; inf for a drift")


def execute(arguments: Namespace) -> None:
    from hmfmpi.hpc.team import open_team
    from hmfmpi.states.kinetics import KINETIC_THEORY_TESTED_WITH
    from hmfmpi.states.predictions import call_with_options

    options = {name: getattr(arguments, name) for name in ("u", "e", "dressed", "particles", "lag")}
    with open_team() as team:
        subject = team.on_root(lambda: choose_states(arguments, KINETIC_THEORY_TESTED_WITH).single(arguments.dressed))
        result = call_with_options(subject.states[0].predict, comm=team.comm, **options)
    result.notes[:0] = subject.notes
    show_answer(arguments, subject.states[0], result)
