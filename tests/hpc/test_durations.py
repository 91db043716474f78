import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hmfmpi import InputError
from hmfmpi.hpc.durations import parse_duration


@given(st.integers(0, 99), st.integers(0, 23), st.integers(0, 59), st.integers(0, 59))
def test_every_spelling(d, h, m, s):
    spellings = {
        f"{m}": (0, 0, m, 0),
        f"{m}:{s}": (0, 0, m, s),
        f"{h}:{m:02}:{s:02}": (0, h, m, s),
        f"{d}-{h}": (d, h, 0, 0),
        f"{d}-{h}:{m}": (d, h, m, 0),
        f"{d}-{h:02}:{m:02}:{s:02}": (d, h, m, s),
        f"{d}d{h}H {m} min {s}.5s": (d, h, m, s + 0.5),
    }
    for text, parts in spellings.items():
        assert parse_duration(text) == ((parts[0] * 24 + parts[1]) * 60 + parts[2]) * 60 + parts[3]


def test_no_limit():
    assert parse_duration("UNLIMITED") == math.inf


@pytest.mark.parametrize("text", ["", "soon", "-5", "1:2:3:4", "5x", "1.5", "nan", "5ms"])
def test_nonsense(text):
    with pytest.raises(InputError, match="90m"):
        parse_duration(text)
