/* The solver, written once for any `lanes`: a float, a double, or a vector of either with a frame in each lane.
 *
 * It uses only operations that IEEE 754 rounds exactly, in one order, and no lane's result depends on another's.
 * That is why all paths agree to the bit.
 */
#include <math.h>

#define PI K(3.14159265358979323846)
#define TERMS(table) ((int)(sizeof(table) / sizeof(real)))

/* Flexion and pronation merge when the forearm's long axis is this close to the flexion axis. */
#define ELBOW_POLE K(0.1745)
/* Further than this from the wrist's surface, or beyond these angles, the nearest pose need not be the one found. */
#define WRIST_MAX_RESIDUAL K(1.0472)
#define WRIST_MAX_DEVIATION K(1.6)
#define WRIST_MAX_HALF_FLEXION K(1.6)
#define WRIST_MAX_STEP K(0.4)
#define WRIST_MAX_STEPS 10

typedef struct {
    lanes w, x, y, z;
} quat;

typedef struct {
    lanes angles[MYOKIN_ANGLES], residuals[MYOKIN_JOINTS];
    mask flags[MYOKIN_ANGLES];
} solution;

INLINE lanes polynomial(const real *coefficients, int terms, lanes x) {
    lanes sum = SPLAT(coefficients[terms - 1]);
    UNROLLED for (int i = terms - 2; i >= 0; i--) sum = sum * x + coefficients[i];
    return sum;
}

/* atan2 for y, x >= 0, not both zero. Turning by 45 degrees brings the tangent into [-1, 1] without a branch. */
INLINE lanes atan2_quadrant(lanes y, lanes x) {
    const lanes t = (y - x) / (y + x);
    return PI / 4 + t * polynomial(ATAN, TERMS(ATAN), t * t);
}

/* atan2 for y >= 0; pi / 2 at the origin. */
INLINE lanes atan2_upper(lanes y, lanes x) {
    const lanes angle = atan2_quadrant(y + K(1e-30), ABS(x));
    return SELECT(x < K(0), PI - angle, angle);
}

/* atan2 for the angle `index`, with its cut opposite the middle of that angle's range. */
INLINE lanes atan2_for(int index, lanes y, lanes x) {
    const real middle = (RANGE_LOW[index] + RANGE_HIGH[index]) / 2;
    const lanes upper = atan2_upper(ABS(y), x);
    const lanes lower = middle > 0 ? SELECT(upper > PI - middle, 2 * PI - upper, -upper) : -upper;
    return SELECT(y < K(0), lower, upper);
}

INLINE lanes tan_half(lanes x) {
    const lanes square = x * x;
    return x * polynomial(TAN_ABOVE, TERMS(TAN_ABOVE), square) / polynomial(TAN_BELOW, TERMS(TAN_BELOW), square);
}

INLINE lanes clamp(lanes x, real low, real high) { return MIN(MAX(x, SPLAT(low)), SPLAT(high)); }

INLINE quat scaled(quat q, lanes factor) { return (quat){q.w * factor, q.x * factor, q.y * factor, q.z * factor}; }

/* Scaled so that products neither overflow nor vanish. Zero, infinity and NaN all leave a NaN. */
INLINE quat tamed(quat q) { return scaled(q, K(1) / MAX(MAX(ABS(q.w), ABS(q.x)), MAX(ABS(q.y), ABS(q.z)))); }

/* conj(a) b */
INLINE quat between(quat a, quat b) {
    return (quat){(a.w * b.w + a.x * b.x) + (a.y * b.y + a.z * b.z), (a.w * b.x - a.x * b.w) + (a.z * b.y - a.y * b.z),
                  (a.w * b.y - a.y * b.w) + (a.x * b.z - a.z * b.x), (a.w * b.z - a.z * b.w) + (a.y * b.x - a.x * b.y)};
}

INLINE void relative(const quat segments[MYOKIN_SEGMENTS], quat joints[MYOKIN_JOINTS]) {
    quat parent = tamed(segments[0]);
    UNROLLED for (int j = 0; j < MYOKIN_JOINTS; j++) {
        const quat child = tamed(segments[j + 1]);
        joints[j] = between(parent, child);
        parent = child;
    }
}

/* A joint's rotation as a unit quaternion with w >= 0, in the basis that suits its axes; or NaN, and not `good`. */
INLINE quat prepared(quat q, const real basis[9], mask *good) {
    const lanes square = (q.w * q.w + q.x * q.x) + (q.y * q.y + q.z * q.z);
    *good = (square > K(1e-30)) & (square < K(1e30));
    const lanes factor = SELECT(*good, K(1) / SQRT(square), SPLAT(K(NAN)));
    q = scaled(q, SELECT(q.w < K(0), -factor, factor));
    return (quat){q.w, basis[0] * q.x + basis[1] * q.y + basis[2] * q.z,
                  basis[3] * q.x + basis[4] * q.y + basis[5] * q.z, basis[6] * q.x + basis[7] * q.y + basis[8] * q.z};
}

/* The NaN is written anew because the sign and payload of a computed one differ between processors. */
INLINE lanes or_nan(mask good, lanes value) { return SELECT(good, value, SPLAT(K(NAN))); }

INLINE void put(solution *out, int index, lanes angle, mask good, mask pole) {
    const real middle = (RANGE_LOW[index] + RANGE_HIGH[index]) / 2;
    const mask outside = ABS(angle - middle) > RANGE_HIGH[index] - middle + RANGE_SLACK;
    out->angles[index] = or_nan(good, angle);
    out->flags[index] = BITS(NOT(good), MYOKIN_BAD_INPUT) | BITS(good & pole, MYOKIN_POLE) |
                        BITS(good & outside & NOT(pole), MYOKIN_OUT_OF_RANGE);
}

/* With x along the humerus, w + ix turns with half of shoulder_rot, and y + iz with elv_angle less that half. */
INLINE void solve_shoulder(quat joint, solution *out) {
    mask good;
    const quat q = prepared(joint, SHOULDER_BASIS, &good);
    const lanes swing = SQRT(q.y * q.y + q.z * q.z), twist_square = q.w * q.w + q.x * q.x;
    /* The elevation's axis is not quite square to the humerus, so elevating twists a little as well. */
    const lanes skew = SHOULDER_SKEW_TAN * swing;
    const lanes cos_half = SQRT(MAX(twist_square - skew * skew, SPLAT(K(0))));
    const lanes elevation = K(2) * atan2_quadrant(SHOULDER_SKEW_SEC * swing, cos_half);

    const mask twisted = twist_square > ROUNDING * ROUNDING;
    const lanes re = SELECT(twisted, q.w * cos_half + q.x * skew, SPLAT(K(1)));
    const lanes im = SELECT(twisted, q.x * cos_half - q.w * skew, SPLAT(K(0)));
    const lanes plane = atan2_for(0, q.y * im + q.z * re, q.y * re - q.z * im);
    const lanes rotation = atan2_for(2, K(2) * re * im, (re - im) * (re + im));

    const mask overhead = elevation > OVERHEAD_POLE;
    put(out, 0, SELECT(swing > ROUNDING, plane, SPLAT(K(0))), good, overhead | (elevation < HANGING_POLE));
    put(out, 1, clamp(elevation, 0, PI), good, NOT(good));
    put(out, 2, rotation, good, overhead);
    out->residuals[0] = or_nan(good, SPLAT(K(0)));
}

/* With x midway between the two axes, q splits into two complex numbers, whose arguments are half the sum and half
 * the difference of the angles. Their moduli do not depend on the angles, and so give the residual. */
INLINE void solve_elbow(quat joint, solution *out) {
    mask good;
    const quat q = prepared(joint, ELBOW_BASIS, &good);
    const lanes sum_re = ELBOW_HALF_COS * q.w + ELBOW_HALF_SIN * q.z;
    const lanes difference_re = ELBOW_HALF_SIN * q.w - ELBOW_HALF_COS * q.z;
    const lanes rr = sum_re * difference_re, ii = q.x * q.y, ri = sum_re * q.y, ir = q.x * difference_re;
    const lanes sum_square = sum_re * sum_re + q.x * q.x, difference_square = difference_re * difference_re + q.y * q.y;
    const lanes axes_angle = atan2_upper(K(2) * SQRT(sum_square * difference_square), sum_square - difference_square);

    const mask pole = ABS(axes_angle - PI / 2) > PI / 2 - ELBOW_POLE;
    put(out, 3, atan2_for(3, ir + ri, rr - ii), good, pole);
    put(out, 4, atan2_for(4, ir - ri, rr + ii), good, pole);
    out->residuals[1] = or_nan(good, ABS(axes_angle - ELBOW_AXES_ANGLE));
}

#include "wrist.h"
