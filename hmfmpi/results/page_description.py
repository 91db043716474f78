"""What a campaign asked, in sentences for a reader who has not seen its file. It needs only the table's rows."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from numbers import Real

from hmfmpi.inputs.code import name_in
from hmfmpi.results.tidy import Row
from hmfmpi.wording import plural

#: Gives a model's name for a title, and the sentences on it and on its start, from the table's columns as text.
DescribeModel = Callable[[Mapping[str, str]], tuple[str, str, str]]
#: More of a swept key's values than this are given as a range.
MOST_LISTED = 4
#: What each built-in method studies, for a title.
SUBJECTS = {
    "drift": "Slow relaxation",
    "fluctuations": "The rate of relaxation",
    "lifetime": "Lifetimes",
    "relaxation": "Violent relaxation",
    "response": "The response to a disturbance",
    "lyapunov": "Chaos",
    "diffusion": "Diffusion",
    "spectrum": "The spectrum of the noise",
    "transport": "The spread of the particles",
}
_DISTRIBUTIONS = {
    "gaussian": "a Gaussian",
    "boltzmann": "thermal equilibrium",
    "waterbag": "a waterbag, which is uniform on an interval",
    "gaussian-mixture": "a sum of Gaussian peaks",
    "table": "a table",
    "particles": "a file of particles",
    "function": "a function that was given in Python",
}
_UNITS = {
    "dispersion": (
        "Velocities are in units of their initial spread, or dispersion. At that speed, a particle covers a radian in "
        "one unit of time, t_d. U and T are in standard units, in which the strength of the force is 1."
    ),
    "standard": "Results are in standard units, in which a tight cluster of the HMF model swings with the period 2π.",
    "model": "Results are in the units of the model's own equations.",
}


def title(rows: Sequence[Row], describe_model: DescribeModel, subject: str = "") -> str:
    """Return what was studied, in which model, and from which start. By default the method gives the `subject`."""
    method = rows[0]["method"]
    subject = subject or SUBJECTS.get(method) or f"The measurement {name_in(method)}"
    model, *_ = describe_model(_columns_as_text(rows))
    return f"{subject} in {model}, starting from {re.sub('(, which| with| that).*', '', _distribution(rows))}"


def description(rows: Sequence[Row], describe_model: DescribeModel) -> list[str]:
    """Return three paragraphs: the system, how it starts, and how it was run."""
    _, model, start = describe_model(_columns_as_text(rows))
    return [" ".join(paragraph) for paragraph in ([model, *_surroundings(rows)], [start, *_angles(rows)], _runs(rows))]


def _columns_as_text(rows: Sequence[Row]) -> dict[str, str]:
    """Return the model's name, the distribution and each column of numbers, as they stand in a sentence."""
    numeric = {name for row in rows for name, value in row.items() if isinstance(value, Real)}
    return defaultdict(str, {name: _values(rows, name) for name in numeric}) | {
        "model": rows[0]["model"],
        "harmonics": _lists(rows, "harmonics"),
        "distribution": _distribution(rows),
        "stationary": "yes" if _any_has(rows, "stationary") else "",
    }


def _values(rows: Sequence[Row], column: str) -> str:
    """Return the values of a column of numbers: each of a few, or the two ends of many.

    They keep the setups' order, so that a reader can pair them with another column's.
    """
    numbers = [row[column] for row in rows if isinstance(row.get(column), Real)]
    texts = list(dict.fromkeys(str(one) if isinstance(one, int) else f"{one:.6g}" for one in numbers))
    if len(texts) > MOST_LISTED:
        ends = min(texts, key=float), max(texts, key=float)
        return " to ".join(sorted(ends, key=texts.index))
    return " or ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))


def _lists(rows: Sequence[Row], column: str) -> str:
    """Return each distinct list that a column holds."""
    cells = dict.fromkeys(row[column] for row in rows if column in row)
    return " or ".join(f"({', '.join(f'{float(item):g}' for item in cell.split())})" for cell in cells)


def _any_has(rows: Sequence[Row], column: str) -> bool:
    return any(row.get(column) for row in rows)


def _surroundings(rows: Sequence[Row]) -> Iterator[str]:
    """Yield the sentences on the masses, the field and the bath."""
    if _any_has(rows, "masses"):
        shares = _lists(rows, "shares") or "equal"
        yield f"They are of species with the relative masses {_lists(rows, 'masses')}, whose shares are {shares}."
    if _any_has(rows, "field"):
        yield _field(rows)
    if _any_has(rows, "friction"):
        yield (
            f"The particles are in a heat bath at the temperature {_values(rows, 'bath_temperature')}, with the "
            f"friction γ = {_values(rows, 'friction')}."
        )


def _field(rows: Sequence[Row]) -> str:
    strength = _values(rows, "field")
    if _any_has(rows, "field_frequency"):
        return f"The field h cos ωt drives them, with h = {strength} and ω = {_values(rows, 'field_frequency')}."
    if shape := rows[0].get("field_shape"):
        return f"A field drives them, which is {strength} times the function of time {shape}."
    return f"They feel a steady external field of strength {strength}."


def _angles(rows: Sequence[Row]) -> Iterator[str]:
    """Yield the sentences on the initial angles."""
    yield "The magnetisation |m| is 1 if all the particles are at one place, and near 0 if their angles are uniform."
    yield f"The initial state has |m| = {_values(rows, 'initial_magnetisation')}."
    if _any_has(rows, "perturbation"):
        yield f"A ripple multiplies the density by 1 + ε cos θ, with ε = {_values(rows, 'perturbation')}."
    if rows[0].get("sampling") == "quiet":
        yield "The particles start on a lattice, which avoids the noise of random draws."
    elif rows[0]["distribution"] != "particles":
        yield "The N particles are drawn from it at random, so their own |m| may differ by about 1/√N."


def _distribution(rows: Sequence[Row]) -> str:
    name = rows[0]["distribution"]
    if name == "generalised-gaussian":
        return f"a generalised Gaussian with the exponent α = {_values(rows, 'alpha')}"
    if name == "q-gaussian":
        return f"a q-Gaussian with q = {_values(rows, 'tsallis')}"
    return _DISTRIBUTIONS.get(name, f"the distribution “{name}”")


def _runs(rows: Sequence[Row]) -> Iterator[str]:
    """Yield the sentences on the realisations and the units."""
    if len(rows) > 1:
        yield f"The campaign has {plural(len(rows), 'setup')}, each with its own combination of the parameters."
    if _any_has(rows, "realisations") and _any_has(rows, "t_end"):
        count = _values(rows, "realisations")
        runs = "1 independent run, or realisation" if count == "1" else f"{count} independent runs, or realisations"
        yield f"Each result comes from {runs}, up to the time t = {_values(rows, 't_end')}."
        if _any_has(rows, "bundle"):
            yield "To save time, a realisation is the mean of a bundle of several independent systems."
    yield _UNITS[rows[0]["units"]]
