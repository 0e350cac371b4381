"""Plane P and S waves in flat layers, from the eigenvectors of the elastic wave equation.

It shares no formula with the decomposition. Fields go as exp(iω(t - px)), with depth downward.
"""

import numpy as np

TOPS, MEDIA = (0, 380), ((2000, 1100, 1800), (2500, 1500, 2200))  # vp, vs, density


def plane_waves(p, vp, vs, density):
    """The vertical slownesses and (vx, vz, τxz, τzz) of down P, down S, up P and up S.

    Each carries the flux of a flux-normalised wave. P is positive in compression. S is positive
    with the stress τxz positive going down and negative going up, which makes it reciprocal.
    """
    mu, modulus = density * vs**2, density * vp**2
    ratio = 1 - 2 * mu / modulus
    system = [
        [0, p, 1 / mu, 0],
        [p * ratio, 0, 0, 1 / modulus],
        [density - p**2 * modulus * (1 - ratio**2), 0, 0, p * ratio],
        [0, density, p, 0],
    ]
    values, vectors = np.linalg.eig(system)
    order = np.argsort(values)[[1, 0, 2, 3]]
    q, vectors = -values[order], vectors[:, order]
    vectors = vectors / np.sqrt(2 * abs((vectors[:2] * vectors[2:]).sum(0)))
    return q, vectors * np.sign([-vectors[3, 0], vectors[2, 1], -vectors[3, 2], vectors[2, 3]])


def fields(omega, p, depth):
    """At ``depth``, as (frequency, 2, 2) matrices by wave type or by component (z up, inline).

    The reflection response without a free surface; and for each wave from below, the up- and
    down-going waves, the motion, and the motion if there were no free surface.
    """
    (q, upper), (_, lower) = (plane_waves(p, *medium) for medium in MEDIA)
    scattered = np.linalg.solve(
        np.hstack([upper[:, 2:], -lower[:, :2]]), np.hstack([-upper[:, :2], lower[:, 2:]])
    )[:2]

    def delay(distance):
        return np.exp(-1j * np.outer(omega, q[:2]) * distance)[:, :, None] * np.eye(2)

    reflection = delay(TOPS[1] - depth) @ scattered[:, :2] @ delay(TOPS[1] - depth)
    direct = delay(TOPS[1] - depth) @ scattered[:, 2:]
    above = delay(depth) @ np.linalg.solve(upper[2:, :2], -upper[2:, 2:]) @ delay(depth)
    up = np.linalg.solve(np.eye(2) - reflection @ above, direct)
    motion = np.array([-upper[1], upper[0]])
    return {
        "reflection": reflection,
        "up": up,
        "down": above @ up,
        "motion": (motion[:, :2] @ above + motion[:, 2:]) @ up,
        "reference": motion[:, 2:] @ direct,
        "direct": np.concatenate([above @ direct, direct], axis=1),
    }


def green(omega, p):
    """The reflected (z up, inline) motion at the surface, as (frequency, receiver, source).

    For a force on the free surface; and without that surface, for a jump in velocity.
    """
    upper, reflection = plane_waves(p, *MEDIA[0])[1], fields(omega, p, 0)["reflection"]
    axes = np.array([[0, -1], [1, 0]])
    motion, traction = axes @ upper[:2], axes @ upper[2:]
    forced = (motion[:, :2] + motion[:, 2:] @ reflection) @ np.linalg.inv(
        traction[:, :2] + traction[:, 2:] @ reflection
    )
    sent = np.linalg.inv(np.vstack([motion, traction]))[:2, :2]
    return {
        "force": forced - motion[:, :2] @ np.linalg.inv(traction[:, :2]),
        "jump": -motion[:, 2:] @ reflection @ sent,
    }


def transverse(omega, p):
    """SH: the motion of the surface under a wave from below, and the response to a jump."""
    q = [np.sqrt(vs**-2.0 - p**2) for _, vs, _ in MEDIA]
    upper, lower = np.multiply(q, [vs**2 * density for _, vs, density in MEDIA])
    delay = np.exp(-1j * omega * q[0] * TOPS[1])
    reflection = delay**2 * (upper - lower) / (upper + lower)
    return {"motion": delay * np.sqrt(2 / upper) / (1 - reflection), "jump": -reflection / 2}
