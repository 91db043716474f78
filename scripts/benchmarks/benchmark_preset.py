"""The core-seconds that bring every bin of a hot flux to an error of 0.02, by default and with `preset = "fast"`.

They are scaled from the cost and the scatter of R realisations, 500 by default; the preset gets eight times as many.
"""

import sys
import tempfile
import time

import hmfmpi

SETUPS = ((1000, 24.5), (1000, 8), (500, 24.5))


def seconds(realisations: int, **keys: object) -> float:
    keys |= {"method": "fluctuations", "bootstrap": 20}
    with tempfile.TemporaryDirectory() as place:
        hmfmpi.run(keys | {"realisations": 1}, place, analysis=False, quiet=True)  # which compiles
        start = time.process_time()
        hmfmpi.run(keys | {"realisations": realisations + 1}, place, analysis=False, quiet=True)
        each = (time.process_time() - start) / realisations
        slopes = hmfmpi.analyse(place, theory=False, figures=False, quiet=True).setups[0]["slopes"]
    return float(each * (slopes.std(axis=0).max() / 0.02) ** 2)


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 500
    for n, q in SETUPS:
        usual, fast = seconds(count, particles=n, q=q), seconds(8 * count, particles=n, q=q, preset="fast")
        print(f"N = {n}, Q = {q:g}: {usual:.1f} s by default, {fast:.1f} s with the preset: {usual / fast:.1f} times")
