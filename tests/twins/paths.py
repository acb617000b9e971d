"""Random numbers and Brownian paths."""

import numpy as np
import scipy.linalg


def philox(counter, key):
    """Philox-4x32-10 on Python integers."""
    c, k, mask = list(counter), list(key), 2**32 - 1
    for _ in range(10):
        p0, p1 = 0xD2511F53 * c[0], 0xCD9E8D57 * c[2]
        c = [p1 >> 32 ^ c[1] ^ k[0], p1 & mask, p0 >> 32 ^ c[3] ^ k[1], p0 & mask]
        k = [k[0] + 0x9E3779B9 & mask, k[1] + 0xBB67AE85 & mask]
    return c


def box_muller(words):
    a, b = (((high << 20 | low >> 12) + 0.5) / 2**52 for high, low in (words[:2], words[2:]))
    return np.sqrt(-2 * np.log(a)) * np.array([np.cos(2 * np.pi * b), np.sin(2 * np.pi * b)])


def normal(seed, sample, level, interval, motion):
    mask = 2**32 - 1
    counter = [motion // 16 * 8 + motion % 8 | level << 24, interval & mask, sample & mask]
    r = philox([*counter, interval >> 32 | sample >> 32 << 16], [seed & mask, seed >> 32])
    return box_muller(r)[motion % 16 // 8]


def increment(seed, sample, tau, step, motion):
    """One Brownian increment, by recursion up the bridge."""
    level = 20 - np.frexp(tau)[1].item()
    if level == 0:
        return np.sqrt(tau) * normal(seed, sample, 0, step, motion)
    wiggle = np.sqrt(tau / 2) * normal(seed, sample, level, step // 2, motion)
    return increment(seed, sample, 2 * tau, step // 2, motion) / 2 + (-1) ** step * wiggle


def levy_area(seed, sample, tau, step, motion, levels):
    """The mean of the path less its chord, by the trapezoidal rule on finer steps."""
    parts = [
        increment(seed, sample, tau / 2**levels, (step << levels) + i, motion)
        for i in range(2**levels)
    ]
    path = np.cumsum([0, *parts])
    return np.trapezoid(path) / 2**levels - path[-1] / 2


def coloured(increments, areas, z, tau, time):
    """The integral of z over each step, and its area, by the matrix exponential."""
    out = []
    for kick, area in zip(increments, areas, strict=True):
        # z, its integral, the integral of that, the rate of β, and the slope of that rate.
        system = np.diag([1.0, 1.0, 0.0, 0.0], -1)
        system[0, [0, 3]], system[3, 4] = (-1 / time, 1 / time), 1
        start = [z, 0, 0, (kick + 6 * area) / tau, -12 * area / tau**2]
        z, integral, second, _, _ = scipy.linalg.expm(tau * system) @ start
        out.append((integral, second / tau - integral / 2))
    return np.transpose(out)
