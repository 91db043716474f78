"""A fingerprint of the arithmetic that shapes a campaign's bits, so that a job can tell if its own differs."""

import hashlib
import math

import numpy as np

from hmfmpi.hpc.team import Team
from hmfmpi.store.files import write_whole
from hmfmpi.store.folder import Folder, read_record
from hmfmpi.store.formats import encode
from hmfmpi.version import __version__

_PARTS = {"fma": "fused multiply-add in the kernel", "library": "the C library's log, exp, pow and cos"}
_TRIALS = 30_000  # two builds of one function may differ in under one value of a thousand


def fingerprint() -> dict[str, object]:
    """The kernel's bits depend on fused multiply-add alone. The samplers' depend on the C library."""
    from hmfmpi.nbody.numba_settings import checked_numba

    checked_numba()
    from hmfmpi.nbody.simd import target

    random = np.random.RandomState(0)
    x = 6 * random.random_sample(_TRIALS)
    values = [*(list(map(f, x.tolist())) for f in (math.log, math.exp, math.cos)), np.float_power(x, 0.3)]
    values.append(random.standard_gamma(1.25, _TRIALS))
    return {"fma": target().fma, "library": hashlib.sha256(np.array(values, "<f8").data).hexdigest()[:16]}


def compare(team: Team, folder: Folder, checkpoint: int) -> None:
    """Warns if any rank differs from the stored fingerprint. The first job to come here stores its root rank's."""
    with team.together():
        mine = fingerprint()

    def stored() -> dict[str, object]:
        if (record := read_record(folder.arithmetic)) is None:
            record = mine | {"since": checkpoint, "release": __version__}
            write_whole(folder.arithmetic, encode(record).encode(), folder.drafts)
        return record

    first = team.on_root(stored)
    differs = team.maximum([int(mine[part] != first.get(part)) for part in _PARTS])
    if parts := [text for text, other in zip(_PARTS.values(), differs, strict=True) if other]:
        team.say(
            f"Warning: this job's arithmetic differs from that which began the campaign, in {' and '.join(parts)}. "
            "The results are as right, but their bits will not be those of an unbroken run."
        )
