"""The arm model in OpenSim, without muscles, as a peer and a consumer of our files."""

import time

import numpy as np
import opensim as osim

from ik_core import ANGLES, model
from ik_core.markers import BODIES, NAMES

osim.Logger.removeFileSink()
osim.Logger.setLevelString("error")
#: OpenSim's solver is local, so a marker fit begins from whichever of these poses leaves the least marker error.
STARTS = [(0.7, 0.9, 0, 1, 0, 0, 0), (-0.7, 2, 0, 1, 0, 0, 0)]


def _linear(gain):
    return osim.LinearFunction(gain, 0)


def build(sliding=False):
    """With `sliding` the shoulder may also shift, in place of the girdle."""
    coupling = osim.SimmSpline()
    for x, y in ((-10, -15), (0, 0), (25, 25)):
        coupling.addPoint(*np.radians([x, y]))
    zero = (0, 0, 0)
    # Child, offset in the parent, and (axis, coordinate, function) for each rotation.
    chain = [
        ("girdle", zero, []),
        ("humphant", model.positions(np.zeros(7)).shoulder, [(model.HUMERAL_AXIS, "elv_angle", _linear(1))]),
        (
            "humphant1",
            zero,
            [(model.ELEVATION_AXIS, "shoulder_elv", _linear(1)), (model.HUMERAL_AXIS, "back", _linear(1))],
        ),
        ("humerus", zero, [(model.HUMERAL_AXIS, "shoulder_rot", _linear(1))]),
        ("ulna", model.ELBOW_OFFSET, [(model.ELBOW_AXIS, "elbow_flexion", _linear(1))]),
        ("radius", model.RADIUS_OFFSET, [(model.PRONATION_AXIS, "pro_sup", _linear(1))]),
        (
            "lunate",
            model.WRIST_OFFSET,
            [(model.DEVIATION_AXIS, "deviation", _linear(1)), (model.FLEXION_AXIS, "flexion", _linear(0.5))],
        ),
        (
            "capitate",
            model.HAND_OFFSET,
            [(model.CARPAL_DEVIATION_AXIS, "row1", _linear(1)), (model.CARPAL_FLEXION_AXIS, "row3", _linear(1))],
        ),
    ]
    arm = osim.Model()
    parent = osim.Body("thorax", 1, osim.Vec3(0), osim.Inertia(1))
    arm.addBody(parent)
    arm.addJoint(osim.WeldJoint("fixed", arm.getGround(), parent))
    for name, offset, turns in chain[not sliding :]:
        transform, body = osim.SpatialTransform(), osim.Body(name, 1, osim.Vec3(0), osim.Inertia(1))
        axes = [np.array(axis) for axis, _, _ in turns] or [np.eye(3)[0]]
        axes += [np.cross(axes[0], (0.3, 0.5, 0.8))] * (len(axes) < 2)
        for index, axis in enumerate([*axes, np.cross(*axes)]):
            transform.updTransformAxis(index).setAxis(osim.Vec3(*axis / np.linalg.norm(axis)))
        slides = [(3 + k, f"shift{k}", _linear(1)) for k in range(3) if not turns]
        for index, coordinate, function in [*((k, c, f) for k, (_, c, f) in enumerate(turns)), *slides]:
            transform.updTransformAxis(index).setCoordinateNames(osim.ArrayStr(coordinate, 1))
            transform.updTransformAxis(index).set_function(function)
        arm.addBody(body)
        arm.addJoint(
            osim.CustomJoint(
                f"to_{name}", parent, osim.Vec3(*offset), osim.Vec3(0), body, osim.Vec3(0), osim.Vec3(0), transform
            )
        )
        parent = body
    for dependent, independent, function in (
        ("back", "elv_angle", _linear(-1)),
        ("row1", "deviation", coupling),
        ("row3", "flexion", _linear(0.5)),
    ):
        constraint = osim.CoordinateCouplerConstraint()
        constraint.setName(f"{dependent}_follows")
        constraint.setIndependentCoordinateNames(osim.ArrayStr(independent, 1))
        constraint.setDependentCoordinateName(dependent)
        constraint.setFunction(function)
        arm.addConstraint(constraint)
    return arm


def _assemble(arm, state, solver, moment, start):
    for name, value in zip(ANGLES, start, strict=True):
        arm.getCoordinateSet().get(name).setValue(state, value)
    solver.setAccuracy(1e-8)
    state.setTime(moment)
    solver.assemble(state)


def _track(arm, state, solver, times, start=STARTS[0]):
    """The angles at each time, and the seconds that `track` alone took."""
    coordinates, found, spent = [arm.getCoordinateSet().get(name) for name in ANGLES], [], 0.0
    _assemble(arm, state, solver, times[0], start)
    for moment in times:
        state.setTime(moment)
        started = time.perf_counter()
        solver.track(state)
        spent += time.perf_counter() - started
        found.append([coordinate.getValue(state) for coordinate in coordinates])
    found = (np.array(found) + np.pi) % (2 * np.pi) - np.pi
    found[found[:, 1] < 0, 0] += np.pi  # the same pose, by a negative elevation
    found[:, 1] = np.abs(found[:, 1])
    return found, spent


def orientation_ik(quats, sto):
    """OpenSim at its best: constraints of weight 1, and no clamping. `sto` is a file that it may write."""
    rows = (f"{k / 100}\t" + "\t".join(",".join(map(repr, q)) for q in frame.tolist()) for k, frame in enumerate(quats))
    sto.write_text(
        "\n".join(
            ["DataType=Quaternion", "version=3", "endheader", "\t".join(["time", *(f"{b}_imu" for b in BODIES)]), *rows]
        )
        + "\n"
    )
    arm = build()
    for name in BODIES:
        body = arm.updBodySet().get(name)
        body.addComponent(osim.PhysicalOffsetFrame(f"{name}_imu", body, osim.Transform()))
    state, table = arm.initSystem(), osim.TimeSeriesTableQuaternion(str(sto))
    reference = osim.OrientationsReference(osim.OpenSenseUtilities.convertQuaternionsToRotations(table))
    solver = osim.InverseKinematicsSolver(
        arm, osim.MarkersReference(), reference, osim.SimTKArrayCoordinateReference(), 1.0
    )
    return _track(arm, state, solver, list(table.getIndependentColumn()))


def marker_ik(trc, marker_set):
    arm = build(sliding=True)
    arm.updateMarkerSet(osim.MarkerSet(str(marker_set)))
    state, reference = arm.initSystem(), osim.MarkersReference(str(trc), osim.SetMarkerWeights())
    solver = osim.InverseKinematicsSolver(arm, reference, osim.SimTKArrayCoordinateReference(), 1.0)
    times = list(reference.getMarkerTable().getIndependentColumn())

    def misfit(start):
        _assemble(arm, state, solver, times[0], start)
        return sum(solver.computeCurrentSquaredMarkerError(name) for name in NAMES)

    return _track(arm, state, solver, times, min(STARTS, key=misfit))[0]
