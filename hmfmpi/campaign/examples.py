"""The campaign files and job templates that ship with the package."""

from pathlib import Path

from hmfmpi.errors import InputError
from hmfmpi.wording import did_you_mean


def shipped() -> dict[str, Path]:
    """By name. They lie inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    folder = package / "jobs" if (package / "jobs").is_dir() else package.parent / "jobs"
    files = [*sorted(folder.glob("*/*.toml")), *sorted(folder.glob("*/*.sbatch"))]
    return {path.name.removesuffix(".toml"): path for path in files}


def example(name: str | None = None) -> str:
    """A campaign file or a job template that ships with the package.

    Parameters
    ----------
    name : str, optional
        Without it, they are listed.

    Returns
    -------
    str
        The text.
    """
    files = shipped()
    if name is None:
        texts = {name: path.read_text("utf-8").splitlines() for name, path in files.items()}
        width = max(map(len, files)) + 2
        return "".join(
            f"{name:{width}}{next(x for x in lines if x.startswith('# '))[2:]}\n" for name, lines in texts.items()
        )
    if (key := str(name).lower().removesuffix(".toml")) not in files:
        there = f"There are {', '.join(files)}."
        raise InputError(f"There is no example {name!r}. {did_you_mean(key, files, there)}")
    return files[key].read_text("utf-8")
