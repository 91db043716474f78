def ramp(t):
    return t / (1 + t)
