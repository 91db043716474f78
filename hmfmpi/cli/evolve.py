"""Solve the kinetic equation in time."""

from argparse import ArgumentParser, Namespace

from hmfmpi.cli.theory_options import choose_states, declare_system, show_answer


def declare(parser: ArgumentParser) -> None:
    declare_system(parser, dressed=True)
    parser.add_argument("--tau", type=float, nargs="+", action="extend", required=True, help="slow times")
    parser.add_argument(
        "--u", type=float, nargs="+", action="extend", help="velocities, in the units of the file or the options"
    )


def execute(arguments: Namespace) -> None:
    from hmfmpi.states.kinetics import KINETIC_THEORY_TESTED_WITH
    from hmfmpi.states.predictions import call_with_options

    subject = choose_states(arguments, KINETIC_THEORY_TESTED_WITH).single(arguments.dressed)
    result = call_with_options(subject.states[0].evolve, tau=arguments.tau, u=arguments.u, dressed=arguments.dressed)
    result.notes += subject.notes
    show_answer(arguments, subject.states[0], result, in_full=bool(arguments.u))
