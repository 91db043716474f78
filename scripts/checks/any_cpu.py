"""Prints a digest of what every state and method stores. It must not follow BLAS's kernels or NumPy's vector code.

    python scripts/checks/any_cpu.py

tests/test_other_machines.py runs it twice, once as if on an old CPU.
"""

import hashlib
import json
import tempfile
from pathlib import Path

import numpy as np

import hmfmpi
from hmfmpi.campaign.registry import methods
from hmfmpi.campaign.stored import campaign_in
from hmfmpi.store.folder import Folder

U = np.linspace(-4, 4, 81)
OWN = Path(__file__).with_name("own_code.py").absolute()
LAWS = {
    "the paper's": hmfmpi.GeneralisedGaussian(4),
    "a Gaussian": hmfmpi.GeneralisedGaussian(2),
    "a waterbag": hmfmpi.Waterbag(),
    "a polytrope": hmfmpi.QGaussian(-0.3),
    "heavy tails": hmfmpi.QGaussian(1.3),
    "a function with heavy tails": lambda u: 1 / (1 + abs(u) ** 6.5),
    "a mixture": hmfmpi.GaussianMixture([2, 1], [0, 1], [1, 0.8]),
    "a table": hmfmpi.SmoothedTable(U, (1 - U * U / 16) * (1 - U * U / 16) * (1 - U * U / 16), 0.3),
    "a smooth function": lambda u: np.exp(-u * u - u**4 / 3),
    "a rough function": lambda u: np.exp(-abs(u)) * (abs(u) < 2),
}
STARTS = {name: {"state": hmfmpi.HomogeneousState(law, q=4)} for name, law in LAWS.items()} | {
    "a quiet ripple in a field": {"q": 4, "sampling": "quiet", "perturbation": 0.1, "field": 0.1},
    "harmonics at one energy": {"energy": 2, "harmonics": [1, 0.5], "exact_energy": True},
    "masses": {"q": 4, "masses": [1, 3], "exact_energy": True},
    "a drive and a bath": {"q": 4, "field": 0.1, "field_frequency": 1.2, "bath_temperature": 1, "friction": 0.1},
    "an arc": {"energy": 0.69, "magnetisation": 0.5},
    "a thermal cluster": {"distribution": "boltzmann", "energy": 0.4},
    "a cluster": {"stationary": True, "magnetisation": 0.5},
    "a cluster in two harmonics": {"stationary": True, "energy": 0.5, "harmonics": [1, 0.25]},
    "a thermal well with two minima": {"distribution": "boltzmann", "energy": 0.7, "harmonics": [1, 1.5]},
    "a cluster's function": {"state": hmfmpi.StationaryState(lambda x: np.exp(-x * x), magnetisation=0.5)},
    "phase space": {"state": hmfmpi.PhaseSpaceState(lambda theta, p: np.exp(np.cos(theta) - p * p))},
    "spins": {"model": "spins", "anisotropy": 6, "centre": 0.2},
    "a waterbag of spins": {"model": "spins", "distribution": "waterbag", "width": 0.2, "sampling": "quiet"},
    "a function of the height": {"state": hmfmpi.SpinState(lambda z: np.exp(z - 4 * z * z), 6, coupling=-1)},
    "an own model": {"model": f"{OWN}:Wells", "temperature": 1},
}


def digest_of(keys: dict[str, object]) -> str | None:
    """Of the identities and of every stored record; None if the method refuses the state."""
    import h5py

    def add(name: str, node: object) -> None:
        if isinstance(node, h5py.Dataset) and name.endswith("rows"):
            digest.update(node[()].tobytes())

    with tempfile.TemporaryDirectory() as place:
        try:
            hmfmpi.run(keys, place, analysis=False, quiet=True)
        except hmfmpi.InputError:
            return None
        identities = campaign_in(Folder(place)).identities
        digest = hashlib.sha256(json.dumps(identities).encode())
        for path in sorted(Path(place).glob("checkpoints/samples-*.h5")):
            with h5py.File(path) as file:
                file.visititems(add)
    return digest.hexdigest()


if __name__ == "__main__":
    rest = {"particles": 200, "realisations": 2, "t_end": 120}
    cases = {
        f"{method} of {name}": rest | keys | {"method": method} for name, keys in STARTS.items() for method in methods()
    }
    cases["a Lyapunov spectrum"] = rest | STARTS["harmonics at one energy"] | {"method": "lyapunov", "exponents": 12}
    cases["a Lyapunov spectrum with masses"] = rest | STARTS["masses"] | {"method": "lyapunov", "exponents": 12}
    print(json.dumps({name: digest_of(keys) for name, keys in cases.items()}, indent=1))
