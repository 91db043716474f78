"""The model written out plainly, with its N² pair forces: what the kernel is held against."""

import numpy as np

W1 = 1 / (2 - 2 ** (1 / 3))
W0 = 1 - 2 * W1


def integrate(theta, u, q, dt, steps, harmonics=(1,)):
    theta, u = theta.copy(), u.copy()
    for _ in range(steps):
        for drift, kick in ((W1 / 2, W1), ((W0 + W1) / 2, W0), ((W0 + W1) / 2, W1), (W1 / 2, 0)):
            theta += drift * dt * u
            for k, h in enumerate(harmonics, 1):
                u -= kick * dt * 2 / q * k * h * np.sin(k * (theta[:, None] - theta)).mean(axis=1)
    return theta, u


def magnetisation(theta):
    return abs(np.exp(1j * theta).mean())


def energy(theta, u, q, harmonics=(1,)):
    modes = (h * (magnetisation(k * theta) ** 2 - 1 / u.size) for k, h in enumerate(harmonics, 1))
    return (u**2).mean() / 2 - sum(modes) / q


def particles(count, seed=0):
    random = np.random.default_rng(seed)
    return random.uniform(-np.pi, np.pi, count), random.uniform(-1.7, 1.7, count)


def distance(first, second):
    return max(abs(np.angle(np.exp(1j * (first[0] - second[0])))).max(), abs(first[1] - second[1]).max())


def lyapunov_exponents(theta, p, t_end, dt=0.1):
    """For the HMF model, by leapfrog and its tangent map. Each row is a system; the first fifth is left out."""
    theta, p, steps = theta.copy(), p.copy(), round(t_end / dt)
    shift, push = np.random.default_rng(0).normal(size=(2, *theta.shape))
    growth = np.zeros(len(theta))
    for step in range(steps):
        theta += dt * p
        shift += dt * push
        cos, sin = np.cos(theta), np.sin(theta)
        m_x, m_y, c, s = (values.mean(axis=1, keepdims=True) for values in (cos, sin, cos * shift, sin * shift))
        p += dt * (m_y * cos - m_x * sin)
        push += dt * (c * cos + s * sin - shift * (m_x * cos + m_y * sin))
        length = np.sqrt((shift * shift + push * push).sum(axis=1, keepdims=True))
        shift, push = shift / length, push / length
        growth += np.log(length[:, 0]) * (step >= steps // 5)
    return growth / (dt * (steps - steps // 5))
