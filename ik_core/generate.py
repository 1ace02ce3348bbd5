"""Writes c/constants.h from the model: `python -m ik_core.generate`. Run it after any change to model.py."""

import itertools
import math
import zlib
from pathlib import Path

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from numpy.typing import ArrayLike

from ik_core import model
from ik_core.quaternion import Floats, about, product

HEADER = Path(__file__).parent / "c" / "constants.h"


def model_text() -> str:
    """All that decides a frame's angles and flags, as text. Its CRC-32 is the hash in a node's greeting."""
    axes = [
        *(model.HUMERAL_AXIS, model.ELEVATION_AXIS, model.ELBOW_AXIS, model.PRONATION_AXIS),
        *(model.DEVIATION_AXIS, model.FLEXION_AXIS, model.CARPAL_DEVIATION_AXIS, model.CARPAL_FLEXION_AXIS),
    ]
    limits = (model.RANGE_SLACK, model.HANGING_POLE, model.OVERHEAD_POLE)
    return " ".join(f"{x:.9f}" for x in itertools.chain(*axes, model.CARPAL_COUPLING, *model.RANGES, limits))


def header() -> str:
    """The text of c/constants.h."""
    low, high = np.transpose(model.RANGES)
    limits = {
        "RANGE_LOW": low,
        "RANGE_HIGH": high,
        "RANGE_SLACK": model.RANGE_SLACK,
        "HANGING_POLE": model.HANGING_POLE,
        "OVERHEAD_POLE": model.OVERHEAD_POLE,
    }
    tables = limits | _shoulder() | _elbow() | _wrist()
    return "\n".join(
        [
            "/* Written by `python -m ik_core.generate` from ik_core/model.py (Holzbaur, Murray & Delp 2005). */",
            f"#define MYOKIN_MODEL_HASH 0x{zlib.crc32(model_text().encode()):08X}u",
            "#ifdef MYOKIN_KERNEL",
            *(_declare(name, values) for name, values in tables.items()),
            "#if MYOKIN_BITS == 32",
            *(_declare(name, values) for name, values in _series(atan_terms=7, tan_depth=5).items()),
            "#else",
            *(_declare(name, values) for name, values in _series(atan_terms=16, tan_depth=9).items()),
            "#endif",
            "#endif\n",
        ]
    )


def _declare(name: str, values: ArrayLike) -> str:
    array = np.asarray(values, dtype=np.float64)
    numbers = [f"K({x:.15g})" for x in array.ravel()]
    if array.ndim == 0:
        return f"#define {name} {numbers[0]}"
    rows = (", ".join(numbers[i : i + 4]) for i in range(0, len(numbers), 4))
    return f"static const real {name}[{array.size}] = {{\n    " + ",\n    ".join(rows) + "};"


def _basis(first: ArrayLike, second: ArrayLike) -> Floats:
    """Rows of the right-handed basis whose x is the unit vector `first`, and whose xy plane holds `second`."""
    x = np.asarray(first, dtype=np.float64)
    z = np.cross(x, np.asarray(second, dtype=np.float64))
    z /= np.linalg.norm(z)
    return np.stack([x, np.cross(z, x), z])


def _shoulder() -> dict[str, ArrayLike]:
    skew = math.asin(np.dot(model.HUMERAL_AXIS, model.ELEVATION_AXIS))
    return {
        "SHOULDER_BASIS": _basis(model.HUMERAL_AXIS, model.ELEVATION_AXIS),
        "SHOULDER_SKEW_TAN": math.tan(skew),
        "SHOULDER_SKEW_SEC": 1 / math.cos(skew),
    }


def _elbow() -> dict[str, ArrayLike]:
    between = math.acos(np.dot(model.ELBOW_AXIS, model.PRONATION_AXIS))
    return {
        "ELBOW_BASIS": _basis(
            np.add(model.ELBOW_AXIS, model.PRONATION_AXIS) / (2 * math.cos(between / 2)), model.ELBOW_AXIS
        ),
        "ELBOW_AXES_ANGLE": between,
        "ELBOW_HALF_COS": math.cos(between / 2),
        "ELBOW_HALF_SIN": math.sin(between / 2),
    }


def _wrist() -> dict[str, ArrayLike]:
    basis = _basis(model.FLEXION_AXIS, model.CARPAL_DEVIATION_AXIS)
    carpal, last = basis @ model.CARPAL_DEVIATION_AXIS, basis @ model.CARPAL_FLEXION_AXIS
    along = carpal * (carpal @ last)
    return {
        "WRIST_BASIS": basis,
        "DEVIATION_AXIS": basis @ model.DEVIATION_AXIS,
        "CARPAL_AXIS": carpal[:2],
        "LAST_AXIS": last,
        "LAST_ALONG": along[:2],
        "LAST_ACROSS": last - along,
        "LAST_TURNED": np.cross(carpal, last),
        "COUPLING": model.CARPAL_COUPLING,
        **_wrist_seed(basis),
    }


def _wrist_seed(basis: Floats) -> dict[str, ArrayLike]:
    """Cubics in the modified Rodrigues vector that give about the deviation and half the flexion.

    They are fitted to a grid of poses, on and off the joint's surface, weighted towards those that people reach.
    """
    grid = np.meshgrid(np.linspace(-60, 70, 27), np.linspace(-140, 140, 29), np.linspace(-50, 50, 11))
    deviation, flexion, off = (np.radians(axis.ravel()) for axis in grid)

    def pose(deviation: Floats, flexion: Floats) -> Floats:
        return model.forward(np.column_stack([np.zeros((len(flexion), 5)), deviation, flexion]))[:, 3]

    here = pose(deviation, flexion)
    moved = (pose(deviation + 1e-5, flexion), pose(deviation, flexion + 1e-5))
    first, second = (product(here * [1, -1, -1, -1], there)[:, 1:] for there in moved)
    normal = np.cross(first, second)
    quats = product(here, about(normal / np.linalg.norm(normal, axis=1, keepdims=True), off))
    quats *= np.sign(quats[:, :1])
    x, y, z = basis @ (quats[:, 1:] / (1 + quats[:, :1])).T
    terms = np.column_stack([x**i * y**j * z**k for i in range(4) for j in range(4 - i) for k in range(4 - i - j)])
    weight = 1 / (1 + ((deviation - 0.1) / 0.5) ** 4 + (flexion / 1.3) ** 4 + (off / 0.4) ** 4)
    targets = np.column_stack([deviation, flexion / 2])
    fit = np.linalg.lstsq(terms * weight[:, None], targets * weight[:, None])[0].round(4)
    return {"SEED_DEVIATION": fit[:, 0], "SEED_HALF_FLEXION": fit[:, 1]}


def _series(atan_terms: int, tan_depth: int) -> dict[str, ArrayLike]:
    """Polynomials in x², lowest power first: atan(x) / x on [0, 1], and tan(x / 2) / x as a ratio of two."""
    atan = Chebyshev.interpolate(lambda s: np.arctan(np.sqrt(s)) / np.sqrt(s), atan_terms - 1, domain=[0, 1])
    # Lambert's continued fraction, tan(x / 2) = x / (2 - x² / (6 - x² / (10 - ...))), from the inside out.
    above, below = Polynomial([1.0]), Polynomial([4.0 * tan_depth - 2])
    for level in range(tan_depth - 1, 0, -1):
        above, below = below, (4 * level - 2) * below - Polynomial([0.0, 1.0]) * above
    return {
        "ATAN": atan.convert(kind=Polynomial).coef,
        "TAN_ABOVE": above.coef / above.coef[-1],
        "TAN_BELOW": below.coef / above.coef[-1],
    }


if __name__ == "__main__":
    HEADER.write_text(header())
