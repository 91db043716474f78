import codecs
import math

import pytest
from campaigns import SECTIONS, TINY, text, write
from hypothesis import given
from hypothesis import strategies as st

import hmfmpi
from hmfmpi.campaign.campaigns import make_campaign
from hmfmpi.campaign.examples import example_files
from hmfmpi.campaign.planning.resources import require_memory
from hmfmpi.campaign.reading import read_campaign
from hmfmpi.campaign.validation import validate
from hmfmpi.inputs.text import parse_toml

KEYS = TINY | {"particles": 1000, "distribution": "generalised-gaussian", "magnetisation": 0.1, "precision": "fixed32"}
CLEAN = "# Société\n" + text(**KEYS)


def settings_in(typed):
    return validate(parse_toml(typed))


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        *(CLEAN.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1")),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        *(
            CLEAN.replace(*change).encode()
            for change in [
                ("\n", "\r\n"),
                ("\n", "\r"),
                (" = ", "\xa0=\t"),
                ("particles", "N"),
                ("q =", "Q ="),
                ("isat", "izat"),
                ("generalised-", "Generalized_"),
                ("1000", "1e3"),
                ("1000", "[1_000]"),
            ]
        ),
        CLEAN.upper().encode(),
    ],
    ids=lambda saved: "",
)
def test_as_people_save_and_type_it(tmp_path, saved):
    (tmp_path / "c.toml").write_bytes(saved)
    assert read_campaign(tmp_path / "c.toml").settings.by_name == settings_in(CLEAN).by_name


def test_defaults():
    least = {"particles": 1000, "q": 24.5, "realisations": 1, "t_end": 5e8}
    spelt_out = {"seed": 1, "alpha": 4, "bootstrap": 1000, "magnetisation": 0}
    settings = settings_in(text(**least))
    assert settings == settings_in(text(**least, **spelt_out, checkpoint_every="10m"))
    (setup,) = make_campaign(settings).setups
    assert setup.stepping == ("yoshida", 0.5, "float64")
    assert (setup.steps, setup.window_steps) == (10**9, 2 * 10**6)
    assert setup.steps * setup.tau_per_step == pytest.approx(0.00872, abs=5e-6)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        *(
            ({key: bad}, key)
            for key in ("particles", "q")
            for bad in (0, -5, math.nan, math.inf, "9", True, [], [8, 8])
        ),
        *(({key: bad}, key) for key in ("realisations", "bins", "bootstrap", "seed") for bad in (-1, 2.5, "3", 1e30)),
        *(({key: bad}, key) for key in ("t_end", "dt", "window") for bad in (0, -1, math.nan, math.inf, [1])),
        *(({"alpha": bad}, "alpha") for bad in (0, -1, math.nan, math.inf, [], [4, 4.0], [4, 0], [[4]])),
        *(({"harmonics": bad}, "harmonics") for bad in ([], [[]], [[1], [1.0]], [[1], [0]], [[[1]]])),
        *(({"range": bad}, "range") for bad in ([3, -3], [1], [0, math.inf], 3)),
        *(({"checkpoint_every": bad}, "checkpoint_every") for bad in (10, "10", "soon", "0s", "-1m")),
        *(({key: None}, key) for key in ("particles", "q", "realisations", "t_end")),
        ({"particles": 1}, "particles"),
        ({"particles": 10**8}, "1e7"),
        ({"particles": list(range(2, 42)), "q": list(range(1, 40))}, "1560 setups"),
        ({"tau_end": 1}, "exactly one of t_end"),
        ({"t_end": 1e300}, "1e15 steps"),
        ({"t_end": 0.01, "dt": 0.5}, "t_end makes 0.02 steps"),
        ({"t_end": 1e9}, "100000000 windows"),
        ({"window": 1000}, "window must lie"),
        ({"magnetisation": 1.5}, "magnetisation"),
        ({"precision": "fixed23"}, 'Did you mean "fixed32"'),
        ({"precision": "fixed32", "q": 0.01, "dt": 0.5}, "range of precision"),
        ({"distribution": "water-bag"}, 'Did you mean "waterbag"'),
        ({"weights": [1]}, "weights belongs"),
        ({"distribution": "gaussian-mixture", "weights": [1], "means": [0]}, "widths is missing"),
        ({"distribution": "gaussian-mixture", "weights": [1], "means": [0, 1], "widths": [1]}, "one length"),
        ({"particles": 10**7, "realisations": 10**6}, "disk|memory"),
    ],
    ids=str,
)
def test_bad_values_are_named_before_anything_is_written(tmp_path, out, change, named):
    with pytest.raises(hmfmpi.InputError, match=named):
        hmfmpi.run(write(tmp_path / "c.toml", **TINY | change), out)
    assert not out.exists()


@pytest.mark.parametrize(
    ("typed", "named"),
    [
        (CLEAN.replace("realisations", "realistions"), r"Did you mean realisations\?"),
        (CLEAN.replace("[system]", "[sytem]"), r"Did you mean system\?"),
        (CLEAN + "dt = 1\n", r"dt belongs in \[run\]"),
        (CLEAN + "seed = 1\n", "seed belongs at the top"),
        (CLEAN + "flavour = 1\n", "The keys there are bins"),
        (CLEAN + "BINS = 1\n", "bins is given twice"),
        (CLEAN.replace('"fixed32"', "fixed32"), "not valid TOML.*precision = fixed32"),
        ("system = 3", "must be a section"),
        ("", "particles is missing"),
        ("x = " + "[" * 5000, "not valid TOML"),
        ("#" * 1_000_001, "1 MB"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_text_is_explained(tmp_path, typed, named):
    (tmp_path / "c.toml").write_text(typed)
    with pytest.raises(hmfmpi.InputError, match=named):
        read_campaign(tmp_path / "c.toml")


values = st.recursive(st.one_of(st.floats(), st.integers(), st.booleans(), st.text("0a:m-", max_size=4)), st.lists)


@given(st.dictionaries(st.sampled_from(["seed", *sum(SECTIONS.values(), ())]), values, min_size=1, max_size=2))
def test_any_value_is_taken_or_refused_by_name(change):
    try:
        campaign = make_campaign(settings_in(text(**TINY | change)))
    except hmfmpi.InputError as error:
        assert any(key in str(error) for key in (*change, "window"))
    else:
        assert all(0 < setup.window_steps <= setup.steps for setup in campaign.setups)


def test_a_campaign_too_large_for_memory_is_refused(tmp_path):
    file = write(tmp_path / "c.toml", **TINY | {"bins": 10**4, "realisations": 10**6})
    with pytest.raises(hmfmpi.InputError, match="memory"):
        require_memory(read_campaign(file), ranks=1000, ranks_on_node=1000)


@pytest.mark.parametrize(
    "path", [path for path in example_files().values() if path.suffix == ".toml"], ids=lambda p: p.stem
)
def test_shipped_files_are_valid_and_state_their_cost(path):
    campaign = read_campaign(path)
    stated = float(campaign.text.split("# Cost: ")[1].split()[0])
    assert stated == pytest.approx(
        campaign.realisations * sum(s.steps * s.systems * s.particles for s in campaign.setups), rel=0.05
    )
