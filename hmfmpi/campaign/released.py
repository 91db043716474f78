"""What the released formats can express. This is frozen: whatever it does not list needs a newer format."""

FINGERPRINT_KEYS = (
    *("seed", "distribution", "alpha", "weights", "means", "widths", "magnetisation"),
    *("dt", "precision", "bins", "range"),
)
FORMAT_1_KEYS = {
    *FINGERPRINT_KEYS,
    *("particles", "q", "realisations", "t_end", "tau_end", "checkpoint_every", "bootstrap", "window"),
}
FORMAT_2_KEYS = FORMAT_1_KEYS | {
    *("harmonics", "exact_energy", "method", "times", "symmetrise", "energy", "file", "degree", "sample_every"),
    *("snapshots", "snapshot_realisations", "table", "stored_particles"),
}
FORMAT_2_TABLES = ("", "snapshots/")
FORMAT_2_CHOICES = {
    "distribution": ("generalised-gaussian", "waterbag", "gaussian-mixture", "table", "particles"),
    "precision": ("float64", "fixed32"),
    "method": ("drift", "fluctuations"),
    "times": ("linear", "log"),
}
