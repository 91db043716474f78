"""The options and the environment with which mpiexec starts its ranks on this machine, and on no other.

Inside a scheduler's job, mpiexec would read the job's nodes from the environment, and reach them through srun, ssh or
the like. So it is told its host, and is shown none of the scheduler's variables.
"""

import os
import shutil
import sys

#: The beginnings of the variables that mpiexec is not shown.
_HIDDEN = (
    # A job of SLURM, PBS, LSF, Grid Engine, LoadLeveler or Cobalt.
    *("SLURM_", "PBS_", "LSB_", "LSF_", "SGE_", "PE_HOSTFILE", "LOADL", "COBALT_"),
    # How to find and reach other nodes. Hydra is MPICH's launcher, and PRTE is that of Open MPI 5.
    *("HYDRA_", "I_MPI_HYDRA_", "OMPI_MCA_ras", "OMPI_MCA_plm", "PRTE_MCA_ras", "PRTE_MCA_plm"),
    # An MPI job that has already begun, or a notebook that is part of one.
    *("PMI_", "PMIX_", "OMPI_COMM_", "MPI_LOCAL", "JPY_"),
)
#: The ranks may outnumber the cores, and may belong to a container's root. A user's own values come first.
_DEFAULTS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_oob_tcp_if_include": "127.0.0.0/8",
}


def local_options(ranks: int) -> list[str]:
    """Return mpiexec's options for so many ranks on this machine. They override any default file of hosts."""
    return ["-host", f"localhost:{ranks}", "-n", str(ranks)]


def local_environment() -> dict[str, str]:
    """Return this process's environment, as mpiexec must see it."""
    shown = {name: value for name, value in os.environ.items() if not name.startswith(_HIDDEN)}
    # Open MPI refuses to start without a program for reaching other nodes, even if it has none to reach.
    no_ssh = shutil.which("false", path=os.defpath) or "false"
    forced = {
        "HYDRA_LAUNCHER": "fork",
        "HYDRA_IFACE": "lo" if sys.platform == "linux" else "lo0",
        "OMPI_MCA_plm_rsh_agent": no_ssh,
        "PRTE_MCA_plm_ssh_agent": no_ssh,
    }
    return _DEFAULTS | shown | forced
