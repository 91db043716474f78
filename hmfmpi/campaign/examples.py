"""The campaign files and job templates that ship with the package."""

from pathlib import Path

from hmfmpi.errors import InputError
from hmfmpi.wording import did_you_mean

#: The heading of each folder of jobs/ in the list. The validation's files are had only by name.
GROUPS = {
    "demos": "First runs",
    "classics": "Classic results",
    "vlasov": "Waves, responses and chaos",
    "magnetised": "Magnetised states",
    "lifetimes": "Lifetimes",
    "noise": "Noise and transport",
    "open": "Baths, masses and drives",
    "potentials": "Other potentials",
    "spins": "Spins",
    "paper": "The paper's figures",
    "slurm": "Job scripts for SLURM",
}


def example_files() -> dict[str, Path]:
    """Return the path of each example, by name. They lie inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    folder = package / "jobs" if (package / "jobs").is_dir() else package.parent / "jobs"
    files = [*sorted(folder.glob("*/*.toml")), *sorted(folder.glob("*/*.sbatch"))]
    return {path.name.removesuffix(".toml"): path for path in files}


def example(name: str | None = None) -> str:
    """Return a campaign file or a job template that ships with the package.

    Parameters
    ----------
    name : str, optional
        Without it, they are listed by subject.

    Returns
    -------
    str
        The text.
    """
    files = example_files()
    if name is None:
        return _listing(files)
    key = str(name).lower().removesuffix(".toml")
    if key not in files:
        listing = "`hmfmpi example` lists them."
        raise InputError(f"There is no example {name!r}. {did_you_mean(key, files, listing)}")
    return files[key].read_text("utf-8")


def _listing(files: dict[str, Path]) -> str:
    """Return the names under their headings, each with its file's first comment."""
    width = max(len(name) for name, path in files.items() if path.parent.name in GROUPS) + 2
    parts = []
    for folder, heading in GROUPS.items():
        lines = [
            f"  {name:{width}}{_first_comment(path)}\n" for name, path in files.items() if path.parent.name == folder
        ]
        if lines:
            parts.append(f"{heading}:\n{''.join(lines)}")
    return "\n".join(parts)


def _first_comment(path: Path) -> str:
    lines = path.read_text("utf-8").splitlines()
    return next(line.removeprefix("# ") for line in lines if line.startswith("# "))
