import numpy as np

import hmfmpi


class Wells(hmfmpi.Model):
    keys = (hmfmpi.Key("depth", float, "of the well", 1.0, 0, 10),)

    def kick(self, theta, u, dt):
        x = theta - 2 * np.pi * np.rint(theta / (2 * np.pi))
        y = np.pi * np.pi - x * x
        u -= dt * self.depth * 8e-4 * x * y * y * y

    def energy(self, theta, u):
        y = np.pi * np.pi - theta * theta
        return np.mean(u * u / 2 - self.depth * 1e-4 * (y * y) * (y * y))
