/* The wrist, part of kernel.h. Its two angles drive four rotations, D(deviation) F(half) C(carpal) G(half), where
 * half is flexion / 2. No closed form exists, so Newton's method finds the pose nearest to the measured one.
 * The basis has F's axis along x and C's in the xy plane.
 */
typedef struct {
    lanes x, y, z;
} vec;

typedef struct {
    quat measured;
    lanes deviation, half;
    lanes off_square, w; /* the residual is 2 atan2(sqrt(off_square), w) */
    mask good, moving;
} wrist;

INLINE lanes dot(vec a, vec b) { return a.x * b.x + a.y * b.y + a.z * b.z; }

INLINE vec cross(vec a, vec b) { return (vec){a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x}; }

/* Coefficients run through the powers of z first, then of y, then of x. */
INLINE lanes cubic(const real c[20], vec p) {
    const lanes x0 = polynomial(c, 4, p.z) +
                     p.y * (polynomial(c + 4, 3, p.z) + p.y * (polynomial(c + 7, 2, p.z) + p.y * c[9]));
    const lanes x1 = polynomial(c + 10, 3, p.z) + p.y * (polynomial(c + 13, 2, p.z) + p.y * c[15]);
    const lanes x2 = polynomial(c + 16, 2, p.z) + p.y * c[18];
    return x0 + p.x * (x1 + p.x * (x2 + p.x * c[19]));
}

INLINE void wrist_start(quat joint, wrist *state) {
    const quat q = prepared(joint, WRIST_BASIS, &state->good);
    const lanes factor = K(1) / (K(1) + q.w);
    const vec rodrigues = {q.x * factor, q.y * factor, q.z * factor};
    state->measured = q;
    state->deviation = cubic(SEED_DEVIATION, rodrigues);
    state->half = cubic(SEED_HALF_FLEXION, rodrigues);
    state->off_square = state->w = SPLAT(K(1));
    state->moving = state->good;
}

/* conj(D F) q conj(C G), up to scale, from the tangents of the rotations' half angles. */
INLINE quat wrist_error(quat q, lanes tan_d, lanes tan_f, lanes tan_c) {
    const vec d = {tan_d * DEVIATION_AXIS[0], tan_d * DEVIATION_AXIS[1], tan_d * DEVIATION_AXIS[2]};
    q = (quat){(q.w + d.x * q.x) + (d.y * q.y + d.z * q.z), (q.x - d.x * q.w) + (d.z * q.y - d.y * q.z),
               (q.y - d.y * q.w) + (d.x * q.z - d.z * q.x), (q.z - d.z * q.w) + (d.y * q.x - d.x * q.y)};
    q = (quat){q.w + tan_f * q.x, q.x - tan_f * q.w, q.y + tan_f * q.z, q.z - tan_f * q.y};
    const vec g = {tan_f * LAST_AXIS[0], tan_f * LAST_AXIS[1], tan_f * LAST_AXIS[2]};
    q = (quat){(q.w + g.x * q.x) + (g.y * q.y + g.z * q.z), (q.x - g.x * q.w) + (g.y * q.z - g.z * q.y),
               (q.y - g.y * q.w) + (g.z * q.x - g.x * q.z), (q.z - g.z * q.w) + (g.x * q.y - g.y * q.x)};
    const lanes cx = tan_c * CARPAL_AXIS[0], cy = tan_c * CARPAL_AXIS[1];
    return (quat){q.w + cx * q.x + cy * q.y, q.x - cx * q.w + cy * q.z, q.y - cy * q.w - cx * q.z,
                  q.z + cx * q.y - cy * q.x};
}

/* One step towards the largest |w| of the error. A lane that has stopped moving keeps all its values. */
INLINE void wrist_step(wrist *state) {
    const lanes deviation = state->deviation, half = state->half;
    const lanes inside = clamp(deviation, RANGE_LOW[5], RANGE_HIGH[5]);
    const lanes slope = COUPLING[0] + 2 * COUPLING[1] * inside;
    const lanes bend = SELECT(inside == deviation, SPLAT(2 * COUPLING[1]), SPLAT(K(0)));
    const lanes tan_f = tan_half(half), tan_c = tan_half(slope * deviation - COUPLING[1] * inside * inside);
    const quat error = wrist_error(state->measured, tan_half(deviation), tan_f, tan_c);
    const vec v = {error.x, error.y, error.z};

    /* The axes of D and G as seen between F and C, and from them the two columns of the Jacobian. */
    const lanes f_scale = K(2) / (K(1) + tan_f * tan_f), cos_f = f_scale - K(1), sin_f = f_scale * tan_f;
    const lanes c_scale = K(2) / (K(1) + tan_c * tan_c), cos_c = c_scale - K(1), sin_c = c_scale * tan_c;
    const vec d = {SPLAT(DEVIATION_AXIS[0]), DEVIATION_AXIS[1] * cos_f + DEVIATION_AXIS[2] * sin_f,
                   DEVIATION_AXIS[2] * cos_f - DEVIATION_AXIS[1] * sin_f};
    const vec g = {LAST_ALONG[0] + LAST_ACROSS[0] * cos_c + LAST_TURNED[0] * sin_c,
                   LAST_ALONG[1] + LAST_ACROSS[1] * cos_c + LAST_TURNED[1] * sin_c,
                   LAST_ACROSS[2] * cos_c + LAST_TURNED[2] * sin_c};
    const lanes cx = slope * CARPAL_AXIS[0], cy = slope * CARPAL_AXIS[1];
    const vec by_deviation = {d.x + cx, d.y + cy, d.z}, by_half = {g.x + K(1), g.y, g.z};

    /* Only the part of the error that no angle can remove bends the Hessian away from Gauss-Newton's. Leaving the
     * rest out keeps the convergence quadratic and makes it start from further away. */
    const vec normal = cross(by_deviation, by_half);
    const lanes normal_square = dot(normal, normal), off = dot(v, normal), share = off / normal_square;
    const vec n = {share * normal.x, share * normal.y, share * normal.z};
    const lanes bend11 = bend * (n.x * CARPAL_AXIS[0] + n.y * CARPAL_AXIS[1]) +
                         (n.z * (d.x * cy - d.y * cx) + d.z * (n.y * cx - n.x * cy));
    const lanes bend22 = n.z * g.y - n.y * g.z;
    const lanes bend12 = off + K(2) * n.z * cy;
    const lanes h11 = error.w * dot(by_deviation, by_deviation) - K(2) * bend11;
    const lanes h22 = error.w * (K(2) * by_half.x) - K(2) * bend22;
    const lanes h12 = error.w * dot(by_deviation, by_half) - bend12;

    const lanes determinant = h11 * h22 - h12 * h12;
    const lanes pull1 = dot(v, by_deviation), pull2 = dot(v, by_half);
    const lanes raw1 = h22 * pull1 - h12 * pull2, raw2 = h11 * pull2 - h12 * pull1, size = ABS(raw1) + ABS(raw2);
    const lanes gain = K(2) / MAX(determinant, size * (2 / WRIST_MAX_STEP) + K(1e-30));

    const mask moving = state->moving;
    state->deviation = SELECT(moving, deviation + gain * raw1, deviation);
    state->half = SELECT(moving, half + gain * raw2, half);
    state->off_square = SELECT(moving, off * share, state->off_square);
    state->w = SELECT(moving, error.w, state->w);
    state->moving = moving & (gain * size > LAST_STEP);
}

INLINE void wrist_finish(const wrist *state, solution *out) {
    const lanes residual = ABS(K(2) * atan2_quadrant(SQRT(state->off_square), ABS(state->w) + K(1e-30)));
    const lanes deviation = clamp(state->deviation, -PI, PI), half = clamp(state->half, -PI, PI);
    const mask sound = (residual < WRIST_MAX_RESIDUAL) & (ABS(deviation) < WRIST_MAX_DEVIATION) &
                       (ABS(half) < WRIST_MAX_HALF_FLEXION);
    const mask pole = state->moving | NOT(sound);
    put(out, 5, deviation, state->good, pole);
    put(out, 6, K(2) * half, state->good, pole);
    out->residuals[2] = or_nan(state->good, MIN(residual, SPLAT(PI)));
}
