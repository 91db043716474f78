"""What a campaign asked, in sentences for a reader who has not seen its file. It needs only the table's rows."""

from collections.abc import Iterator, Sequence

from hmfmpi.results.tidy import Row
from hmfmpi.wording import plural

#: More of a swept key's values than this are given as a range.
MOST_LISTED = 4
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
        "one unit of time. U and T are in standard units, in which the strength of the force is 1."
    ),
    "standard": "Results are in standard units, in which a tight cluster of the HMF model swings with the period 2π.",
    "model": "Results are in the units of the model's own equations.",
}


def description(rows: Sequence[Row]) -> list[str]:
    """Return three paragraphs: the system, how it starts, and how it was run."""
    return [" ".join(paragraph(rows)) for paragraph in (_system, _start, _runs)]


def _values(rows: Sequence[Row], column: str) -> str:
    """Return the values of a column of numbers: each of a few, or the range of many."""
    numbers = sorted({row[column] for row in rows if column in row})
    texts = list(dict.fromkeys(str(one) if isinstance(one, int) else f"{one:.6g}" for one in numbers))
    if len(texts) > MOST_LISTED:
        return f"{texts[0]} to {texts[-1]}"
    return " or ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))


def _lists(rows: Sequence[Row], column: str) -> str:
    """Return each distinct list that a column holds."""
    cells = dict.fromkeys(row[column] for row in rows if column in row)
    return " or ".join(f"({', '.join(f'{float(item):g}' for item in cell.split())})" for cell in cells)


def _any_has(rows: Sequence[Row], column: str) -> bool:
    return any(row.get(column) for row in rows)


def _system(rows: Sequence[Row]) -> Iterator[str]:
    """Yield the sentences on the model, the masses, the field and the bath."""
    yield _model(rows)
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


def _model(rows: Sequence[Row]) -> str:
    count = f"N = {_values(rows, 'particles')}"
    model = rows[0]["model"]
    if model == "spins":
        return (
            f"The model is {count} classical spins on a sphere, with the energy H/N = d <z²> − (h/2) |M|². Here z is a "
            f"spin's height and M is the mean spin, d = {_values(rows, 'anisotropy')} and "
            f"h = {_values(rows, 'coupling')}."
        )
    if model != "ring":
        return f"The model is the campaign's own, {model}, with {count} particles."
    harmonics = _lists(rows, "harmonics")
    if harmonics == "(1)":
        return (
            f"In the Hamiltonian Mean Field (HMF) model, {count} particles move on a ring, and each attracts all the "
            "others."
        )
    return (
        f"In a variant of the Hamiltonian Mean Field (HMF) model, {count} particles move on a ring. The potential of "
        f"each pair is a sum of cos θ, cos 2θ and so on, with the weights {harmonics}. A negative weight repels."
    )


def _field(rows: Sequence[Row]) -> str:
    strength = _values(rows, "field")
    if _any_has(rows, "field_frequency"):
        return f"The field h cos ωt drives them, with h = {strength} and ω = {_values(rows, 'field_frequency')}."
    if shape := rows[0].get("field_shape"):
        return f"A field drives them, which is {strength} times the function of time {shape}."
    return f"They feel a steady external field of strength {strength}."


def _start(rows: Sequence[Row]) -> Iterator[str]:
    """Yield the sentences on the initial state."""
    first = rows[0]
    energy = _values(rows, "energy")
    if first["model"] == "ring":
        drawn = "steady cluster is built" if _any_has(rows, "stationary") else "velocities are drawn"
        yield f"The initial {drawn} from {_distribution(rows)}."
        q = f"Q = 2T = {_values(rows, 'q')}"
        yield f"The temperature is T = {_values(rows, 'temperature')}, so {q}. The energy per particle is U = {energy}."
    else:
        drawn = "heights" if first["model"] == "spins" else "momenta"
        yield f"The initial {drawn} are drawn from {_distribution(rows)}. The energy per particle is about {energy}."
    yield "The magnetisation |m| is 1 if all the particles are at one place, and near 0 if their angles are uniform."
    yield f"It starts at {_values(rows, 'initial_magnetisation')}."
    if _any_has(rows, "perturbation"):
        yield f"A ripple multiplies the density by 1 + ε cos θ, with ε = {_values(rows, 'perturbation')}."
    if first.get("sampling") == "quiet":
        yield "The particles start on a lattice, which avoids the noise of random draws."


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
    yield _UNITS[rows[0]["units"]]
