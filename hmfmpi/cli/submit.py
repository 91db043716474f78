"""Queue a campaign on SLURM, as a job that continues itself until it is done."""

from argparse import SUPPRESS, ArgumentParser, Namespace
from dataclasses import fields
from functools import partial

import hmfmpi
from hmfmpi.cli.output import declare_json, show
from hmfmpi.hpc.jobscript import Job


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("source", metavar="FILE|DIR", help="a campaign file, or a campaign's folder")
    parser.add_argument("-o", "--output", metavar="DIR", help="by default, the file's name without its suffix")
    option = partial(parser.add_argument, default=SUPPRESS)
    option("--nodes", type=int, metavar="N")
    option("--tasks", "--ntasks", type=int, metavar="N", help="ranks on all nodes together")
    option("--tasks-per-node", "--ntasks-per-node", type=int, metavar="N")
    option("--time", metavar="T", help="each job's limit: 90m or 12:00:00; by default 1h")
    option("--account")
    option("--partition")
    option("--name", "--job-name")
    option("--option", dest="options", action="append", metavar="KEY=VALUE", help="another sbatch option")
    option("--module", dest="modules", action="append", metavar="NAME", help="a module to load")
    option("--setup", action="append", metavar="LINE", help="a shell line to run first")
    option("--launcher", help="srun (the default), mpirun, or a whole command")
    option("--walltime", metavar="T", help="stop each job after T; by default shortly before its limit")
    option("--chain", type=int, metavar="N", help="queue N jobs now, for sites where a job may not queue another")
    parser.add_argument("--dry-run", action="store_true", help="print the job script, and do nothing")
    declare_json(parser)


def execute(arguments: Namespace) -> None:
    job = {field.name: getattr(arguments, field.name) for field in fields(Job) if field.name in arguments}
    submission = hmfmpi.submit(arguments.source, arguments.output, dry_run=arguments.dry_run, **job)
    if arguments.dry_run:
        text = submission.script.rstrip()
    else:
        text = f"Submitted job {' '.join(submission.jobs)} for {submission.folder}"
    show(arguments.json, submission.to_dict(), [text])
