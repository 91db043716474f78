"""The model written out plainly, with its N² pair forces: what the kernel is held against."""

import numpy as np

W1 = 1 / (2 - 2 ** (1 / 3))
W0 = 1 - 2 * W1


def integrate(theta, u, q, dt, steps):
    theta, u = theta.copy(), u.copy()
    for _ in range(steps):
        for drift, kick in ((W1 / 2, W1), ((W0 + W1) / 2, W0), ((W0 + W1) / 2, W1), (W1 / 2, 0)):
            theta += drift * dt * u
            u -= kick * dt * 2 / q * np.sin(theta[:, None] - theta).mean(axis=1)
    return theta, u


def magnetisation(theta):
    return abs(np.exp(1j * theta).mean())


def energy(theta, u, q):
    return (u**2).mean() / 2 - (magnetisation(theta) ** 2 - 1 / u.size) / q


def particles(count, seed=0):
    random = np.random.default_rng(seed)
    return random.uniform(-np.pi, np.pi, count), random.uniform(-1.7, 1.7, count)


def distance(first, second):
    return max(abs(np.angle(np.exp(1j * (first[0] - second[0])))).max(), abs(first[1] - second[1]).max())
