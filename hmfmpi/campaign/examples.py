"""The campaign files and job templates that ship with the package."""

from pathlib import Path

from hmfmpi.errors import InputError
from hmfmpi.wording import did_you_mean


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
        Without it, they are listed.

    Returns
    -------
    str
        The text.
    """
    files = example_files()
    if name is None:
        width = max(map(len, files)) + 2
        return "".join(f"{known:{width}}{_first_comment(path)}\n" for known, path in files.items())
    key = str(name).lower().removesuffix(".toml")
    if key not in files:
        listing = f"There are {', '.join(files)}."
        raise InputError(f"There is no example {name!r}. {did_you_mean(key, files, listing)}")
    return files[key].read_text("utf-8")


def _first_comment(path: Path) -> str:
    lines = path.read_text("utf-8").splitlines()
    return next(line.removeprefix("# ") for line in lines if line.startswith("# "))
