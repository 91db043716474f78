"""The kernel's arithmetic, one particle at a time, with each operation rounded once as IEEE 754 defines it.

It uses no floating-point hardware, so a kernel that equals it has the same bits on every CPU where it does.
"""

import mpmath

from hmfmpi.nbody.arithmetic import Fixed32, Float64


def integrate(parameters, precision, angles, velocities, steps):
    wide = precision == "float64"
    bits, lanes = (53, 8) if wide else (24, 16)

    def fma(a, b, c=0.0):
        a, b, c = (mpmath.fadd(x, 0, prec=bits) for x in (a, b, c))
        return float(mpmath.fadd(mpmath.fmul(a, b, exact=True), c, prec=bits))

    def horner(x, first, coefficients):
        for coefficient in coefficients:
            first = fma(first, x, coefficient)
        return first

    def cos_sin(x):
        if wide:
            cos, sin = (horner(fma(x, x), 1, series) for series in (Float64.COSINE, Float64.SINE))
            cos, sin = fma(cos, cos, -Float64.half_scale), fma(fma(sin, x), cos)
        else:
            w = fma(x, x, -Fixed32.SHIFT)
            cos, sin = horner(w, w, Fixed32.COSINE), fma(horner(w, w, Fixed32.SINE), x)
        return fma(cos, cos, -parameters.cos_scale), fma(sin, cos)

    def total(values, backwards):
        vectors = [values[start : start + lanes] for start in range(0, len(values), lanes)]
        sums = [0.0] * lanes
        for vector in [vectors[-1], *vectors[:-1][:: -1 if backwards else 1]]:
            sums[: len(vector)] = [fma(value, 1, so_far) for value, so_far in zip(vector, sums, strict=False)]
        while half := len(sums) // 2:
            sums = [fma(a, 1, b) for a, b in zip(sums[:half], sums[half:], strict=True)]
        return sums[0]

    angles, velocities, backwards = angles.tolist(), velocities.tolist(), False
    for kick, drift in parameters.stages * steps:
        cos, sin = zip(*map(cos_sin, angles), strict=True)
        along_cos, along_sin = (
            kick * parameters.kicks[0] * total(sin, backwards),
            -kick * parameters.kicks[0] * total(cos, backwards),
        )
        for i, (c, s, u) in enumerate(zip(cos, sin, velocities, strict=True)):
            u = fma(s, along_sin, fma(c, along_cos, u)) if wide else u + round(fma(s, along_sin, fma(c, along_cos)))
            angle = fma(u, drift, angles[i])
            velocities[i], angles[i] = u, angle - round(angle)
        backwards = not backwards
    return angles, velocities
