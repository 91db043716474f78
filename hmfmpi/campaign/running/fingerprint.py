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


def arithmetic_fingerprint() -> dict[str, object]:
    """Return what sets this machine's arithmetic apart from another's.

    The kernel's bits depend on fused multiply-add alone. The samplers' bits depend on the C library.
    """
    from hmfmpi.nbody.numba_settings import import_numba

    import_numba()
    from hmfmpi.nbody.simd import target

    random = np.random.RandomState(0)
    x = 6 * random.random_sample(_TRIALS)
    values = [
        [math.log(number) for number in x.tolist()],
        [math.exp(number) for number in x.tolist()],
        [math.cos(number) for number in x.tolist()],
        np.float_power(x, 0.3),
        random.standard_gamma(1.25, _TRIALS),
    ]
    return {"fma": target().fma, "library": hashlib.sha256(np.array(values, "<f8").data).hexdigest()[:16]}


def warn_if_arithmetic_differs(team: Team, folder: Folder, checkpoint: int) -> None:
    """Warn if any rank differs from the stored fingerprint. The first job to come here stores its root rank's."""
    with team.together():
        mine = arithmetic_fingerprint()

    def read_or_store() -> dict[str, object]:
        record = read_record(folder.arithmetic)
        if record is None:
            record = mine | {"since": checkpoint, "release": __version__}
            write_whole(folder.arithmetic, encode(record).encode(), folder.drafts)
        return record

    stored = team.on_root(read_or_store)
    differs = team.maximum([int(mine[part] != stored.get(part)) for part in _PARTS])
    parts = [text for text, is_different in zip(_PARTS.values(), differs, strict=True) if is_different]
    if parts:
        team.say(
            f"Warning: this job's arithmetic differs from that which began the campaign, in {' and '.join(parts)}. "
            "The results are as right, but their bits will not be those of an unbroken run."
        )
