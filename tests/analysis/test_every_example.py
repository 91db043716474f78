"""Each shipped campaign, at a tiny size, gives a Dataset, a table and a report. So do sweeps of unlike setups."""

import tomllib

import numpy as np
import pytest

import hmfmpi
from hmfmpi.campaign.examples import example_files
from hmfmpi.results.tidy import column_for
from hmfmpi.units import DIMENSIONLESS

EXAMPLES = [name for name, path in example_files().items() if path.suffix == ".toml"]
SMALL = {"particles": 40, "realisations": 2, "t_end": 20, "bins": 6, "bootstrap": 20}


def tiny_keys(name):
    """An example's keys, with few particles, a short run, and only the ends of each sweep."""
    keys = {}
    for key, value in tomllib.loads(hmfmpi.example(name)).items():
        keys |= value if isinstance(value, dict) else {key: value}
    for key in ("particles", "q", "energy", "temperature", "magnetisation", "field", "field_frequency"):
        if isinstance(keys.get(key), list):
            keys[key] = [keys[key][0], keys[key][-1]]
    size = 400 if keys.get("method") in ("fluctuations", "diffusion", "spectrum") else 40
    keys["particles"] = [size, size + 24] if isinstance(keys["particles"], list) else size
    if keys.get("method") not in ("fluctuations", "diffusion", "spectrum"):
        keys |= {"t_end": min(keys.get("t_end", 120), 120), "tau_end": None, "window": None}
    if "snapshots" in keys:
        keys["snapshots"] = [keys["t_end"]]
    return keys | {"realisations": 2, "bootstrap": 20}


def assert_dataset_holds_all(analysis):
    """Each cell of the table is in the Dataset under its column's name, and each array under its own."""
    data = analysis.to_xarray()
    table = hmfmpi.table(analysis).drop(columns="campaign")
    assert table["name"].tolist() == [result.name for result in analysis.setups]
    for result, (_, row) in zip(analysis.setups, table.iterrows(), strict=True):
        place = np.argwhere(data["name"].values == result.name)[0]
        one = data.isel(dict(zip(data["name"].dims, place, strict=True)))
        for column, cell in row.dropna().items():
            if column not in data.coords:
                assert one[column].item() == cell, column
        numbers = {column_for(path) for path in result.known_numbers()}
        for path, array in result.known_arrays().items():
            name = path.replace("/", "_")
            assert name not in numbers, "one name would have two meanings"
            stacked = one[name if name in one else f"{name}_by_{'_'.join(array.dims)}"]
            assert array.unit in stacked.attrs["units"].split("; or ")
            extent = tuple(slice(size) for size in np.shape(array.values))
            np.testing.assert_array_equal(stacked.values[extent], array.values, path)


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_gives_a_dataset_a_table_and_a_report(name, out, monkeypatch):
    """To save time, no figure is drawn: tests/figures and the other tests of reports do that."""
    monkeypatch.setattr("hmfmpi.results.style.render", lambda *_: {"page.png": b"image"})
    hmfmpi.run(tiny_keys(name), out, analysis=False, quiet=True)
    has_cheap_theory = not name.startswith(("paper", "validation", "magnetised", "potential", "predicted"))
    analysis = hmfmpi.analyse(out, theory=has_cheap_theory, figures=False, quiet=True)
    assert_dataset_holds_all(analysis)
    page = hmfmpi.report(analysis, output=out / "report.html").read_text("utf-8")
    assert all(result.name in page for result in analysis.setups)


@pytest.mark.parametrize(
    "sweep",
    [
        {"energy": [0.3, 0.9], "distribution": "boltzmann"},
        {"energy": [0.9, 0.3], "distribution": "boltzmann", "particles": [20, 30], "snapshots": [10]},
        {"q": 2, "magnetisation": [0, 0.5], "distribution": "waterbag", "particles": [20, 30], "masses": [1, 3]},
        {"temperature": [0.3, 2], "distribution": "gaussian", "field": [0, 0.1]},
    ],
    ids=["two axes", "snapshots", "masses", "fields"],
)
@pytest.mark.slow
def test_unlike_setups_make_one_dataset(sweep, out):
    hmfmpi.run(SMALL | sweep, out, analysis=False, quiet=True)
    assert_dataset_holds_all(hmfmpi.analyse(out, theory=False, figures=False, quiet=True))


def test_a_users_array_hides_no_number(out):
    class Clashing(hmfmpi.Measurement):
        def estimate(self, samples, result):
            result.add("mine/late/error", 0.5)
            result.add("mine/late_error", np.arange(3.0), DIMENSIONLESS, "at")
            result.add("ranked", np.arange(2.0), DIMENSIONLESS, "seed")

    data = hmfmpi.run(SMALL | {"q": 2, "method": Clashing}, out, figures=False, quiet=True).analysis.to_xarray()
    assert data.mine_late_error == 0.5
    assert data.mine_late_error_by_at.values.tolist() == [0, 1, 2]
    assert data.ranked.dims == ("seed_index",) and data.seed.ndim == 0
