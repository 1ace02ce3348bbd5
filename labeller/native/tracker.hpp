// A Kalman filter on the sensors' headings. It runs forwards or backwards in time.
//
// Compasses and constraints err the same way for many seconds, so each has a state for its error: repeating a
// reading then adds no false confidence.
#pragma once

#include "circle.hpp"

namespace myokin {

class Tracker {
  public:
    explicit Tracker(const Arm &arm) : arm_(arm) {
        for (int i = 0; i < SEGMENTS; i++) {
            p_[HEADING + i][HEADING + i] = UNKNOWN;
            p_[DRIFT + i][DRIFT + i] = square(DRIFT_SD);
        }
    }

    Headings step(const Evidence &e) {
        predict(e);
        for (int i = 0; i < SEGMENTS; i++) read_compass(e, i, OWN_QUATERNION), read_compass(e, i, MAGNETOMETER);
        circle_.add(arm_, e);
        for (int j = 0; j < JOINTS; j++) {
            if (!seen(e, j)) continue;
            if (circle_.refutes(j, belief(j))) doubt(j);
            if (belief(j).variance < square(30 * DEGREE)) read_centre(e, j), read_surface(e, j);
            read_circle(j);
        }
        for (int j = 0; j < JOINTS; j++) {
            now_.heading[j] = belief(j).mean, now_.variance[j] = belief(j).variance;
            now_.rate[j] = x_[DRIFT + j + 1] - x_[DRIFT + j];
        }
        return now_;
    }

  private:
    enum { HEADING = 0, DRIFT = 4, COMPASS = 8, CENTRE = 16, SURFACE = 19, STATES = 22 };
    using Row = std::initializer_list<std::pair<int, double>>;

    static constexpr double UNKNOWN = 100, DRIFT_SD = 0.2 * DEGREE, DRIFT_S = 600, COMPASS_S = 60, CONSTRAINT_S = 20;

    static int compass(int segment, int kind) { return COMPASS + kind * SEGMENTS + segment; }

    Guess belief(int j) const {
        const int a = HEADING + j, b = a + 1;
        return {wrap(x_[b] - x_[a]), p_[a][a] + p_[b][b] - 2 * p_[a][b]};
    }

    // One step of an error that wanders about zero with the deviation `sd`.
    void wander(int state, double sd, double lifetimes) {
        const double kept = std::exp(-lifetimes);
        x_[state] *= kept;
        for (int k = 0; k < STATES; k++) p_[state][k] *= kept, p_[k][state] *= kept;
        p_[state][state] += square(sd) * (1 - square(kept));
    }

    void predict(const Evidence &e) {
        const double dt = started_ ? e.time - now_.time : 0, passed = started_ ? std::abs(dt) : FOREVER;
        for (int i = 0; i < SEGMENTS; i++) {
            const int h = HEADING + i, d = DRIFT + i;
            x_[h] += dt * x_[d];
            for (int k = 0; k < STATES; k++) p_[h][k] += dt * p_[d][k];
            for (int k = 0; k < STATES; k++) p_[k][h] += dt * p_[k][d];
            const double lost = started_ ? std::abs(e.sensors[i].lost - now_.lost[i]) : 0;
            const double noise = arm_.segments[i].assumed ? 2 * DEGREE : 0.1 * DEGREE;
            p_[h][h] += std::abs(dt) * (square(noise) + square(0.005 * e.sensors[i].speed)) + lost;
            if (lost > square(10 * DEGREE))
                for (int j = std::max(i - 1, 0); j <= std::min(i, JOINTS - 1); j++) circle_.forget(j);
            now_.lost[i] = e.sensors[i].lost;
            wander(d, DRIFT_SD, passed / DRIFT_S);
            // A compass's error belongs to its place and attitude, so it changes as the sensor moves.
            const double moved = e.seconds * e.sensors[i].speed / (2 * PI);
            wander(compass(i, MAGNETOMETER), compass_sd_[i][MAGNETOMETER], passed / COMPASS_S + moved);
            wander(compass(i, OWN_QUATERNION), compass_sd_[i][OWN_QUATERNION], passed / COMPASS_S);
        }
        for (int j = 0; j < JOINTS; j++) {
            wander(CENTRE + j, arm_.joints[j].centre_sd, passed / CONSTRAINT_S);
            wander(SURFACE + j, arm_.joints[j].misfit + now_.slip[j], passed / CONSTRAINT_S);
            now_.slip[j] *= std::exp(-passed / 120);
        }
        now_.time = e.time, started_ = true;
    }

    double spread(Row row) const {
        double sum = 0;
        for (auto [a, u] : row)
            for (auto [b, v] : row) sum += u * v * p_[a][b];
        return sum;
    }

    // A surprise of many deviations is taken for an outlier, and counts less.
    void update(Row row, double surprise, double noise) {
        double total = spread(row) + noise, gain[STATES] = {};
        total *= std::max(1.0, square(surprise) / total / 6);
        for (int k = 0; k < STATES; k++)
            for (auto [a, u] : row) gain[k] += u * p_[k][a];
        for (int a = 0; a < STATES; a++) {
            x_[a] += gain[a] * surprise / total;
            for (int b = 0; b < STATES; b++) p_[a][b] -= gain[a] * gain[b] / total;
        }
    }

    // How far a magnetometer's field is from the calibration's, or else from what the others now read, over its
    // level part. What cannot be seen, the part across north, is likely as large.
    double disturbance(const Evidence &e, int i) const {
        const auto shape = [&](int k) {
            const Segment &s = arm_.segments[k];
            const Vec field = e.sensors[k].north[MAGNETOMETER];
            const Level now{std::abs(level(field)), field.z};
            return (now - Level{s.field_level, s.field_up}) / s.field_level;
        };
        const Level own = shape(i);
        double sum = 0, others = 0;
        for (int k = 0; k < SEGMENTS; k++)
            if (k != i && finite(e.sensors[k].north[MAGNETOMETER]))
                sum += std::abs(own - shape(k)), others++;
        return std::min(std::abs(own), others ? sum / others + 0.05 * std::abs(own) : FOREVER);
    }

    void read_compass(const Evidence &e, int i, Compass kind) {
        const Segment &segment = arm_.segments[i];
        const Vec north = e.sensors[i].north[kind];
        if (!finite(north)) return;
        const double disturbed = kind == MAGNETOMETER ? disturbance(e, i) : 0;
        const double sd = std::hypot(segment.compass_sd[kind], disturbed * (1 + 4 * disturbed));
        const int h = HEADING + i, c = compass(i, kind);
        if (!(sd < 1)) return;
        double &lately = compass_sd_[i][kind];
        p_[c][c] += std::max(0.0, square(sd) - square(lately));
        lately = std::max(sd, lately * std::exp(-e.seconds / 5));
        const Row row = {{h, 1}, {c, 1}};
        const double surprise = wrap(PI / 2 - std::arg(level(north)) + segment.compass_turn[kind] - x_[h] - x_[c]);
        const double noise =
            square(DEGREE) + square(kind == MAGNETOMETER ? 0.5 * sd : 0) + square(2 * e.sensors[i].tilt_sd);
        // Over a quarter of a second the gyroscope is right. If north has jumped, the field has.
        if (square(surprise) > 9 * (spread(row) + noise)) p_[c][c] += square(surprise);
        update(row, surprise, noise);
    }

    void read_centre(const Evidence &e, int j) {
        const Guess told = centre_heading(e, j);
        if (told.variance == FOREVER) return;
        const double surprise = wrap(told.mean - belief(j).mean - x_[CENTRE + j]);
        update({{HEADING + j + 1, 1}, {HEADING + j, -1}, {CENTRE + j, 1}}, surprise, told.variance);
    }

    void read_surface(const Evidence &e, int j) {
        const Joint &joint = arm_.joints[j];
        if (!joint.misfit) return;
        const double heading = belief(j).mean, variance = belief(j).variance;
        const auto off = [&](double turn) {
            return joint.off(joint_rotation(e.sensors[j].orientation, e.sensors[j + 1].orientation, heading + turn));
        };
        const double here = off(0), slope = (off(PI / 2) - off(-PI / 2)) / 2;
        strain_[j] += (square(here) - square(slope) * variance - strain_[j]) * std::min(1.0, e.seconds / 2);
        const double excess = strain_[j] - square(1.5 * joint.misfit + 3 * DEGREE);
        now_.slip[j] = std::max(now_.slip[j], std::sqrt(std::max(excess, 0.0)));
        const double noise = square(joint.misfit + now_.slip[j]) + square(DEGREE) + square(variance);
        update({{HEADING + j + 1, slope}, {HEADING + j, -slope}, {SURFACE + j, -1}}, x_[SURFACE + j] - here,
               noise / novelty(e, j));
    }

    // Takes the circle's word where it knows much more than the filter. Habits of posture are all that it may have
    // to go on at the shoulder, and they differ between people and tasks.
    void read_circle(int j) {
        const Guess prior = belief(j);
        const double least = square(j ? 10 * DEGREE : 15 * DEGREE);
        if (prior.variance < 1.3 * least) return;
        Guess found = circle_.refine(j, prior);
        found.variance += least;
        if (found.variance > std::min(prior.variance / 1.3, square(60 * DEGREE))) return;
        const double share = 1 - found.variance / prior.variance;
        update({{HEADING + j + 1, 1}, {HEADING + j, -1}}, wrap(found.mean - prior.mean) / share,
               found.variance / share);
    }

    // Lets go of one joint's heading, and of what the compasses beyond it said.
    void doubt(int j) {
        double way[STATES] = {};
        for (int i = j + 1; i < SEGMENTS; i++)
            way[HEADING + i] = 2, way[compass(i, MAGNETOMETER)] = way[compass(i, OWN_QUATERNION)] = -2;
        for (int a = 0; a < STATES; a++)
            for (int b = 0; b < STATES; b++) p_[a][b] += way[a] * way[b];
    }

    const Arm &arm_;
    Circle circle_;
    Headings now_;
    bool started_ = false;
    double x_[STATES] = {}, p_[STATES][STATES] = {};
    double compass_sd_[SEGMENTS][COMPASSES] = {}, strain_[JOINTS] = {};
};

// The best of a filter from the start and one from the end, for each block.
inline std::vector<Headings> smooth(const Arm &arm, const std::deque<Evidence> &blocks) {
    std::vector<Headings> all;
    all.reserve(blocks.size());
    Tracker forwards(arm), backwards(arm);
    for (const Evidence &e : blocks) all.push_back(forwards.step(e));
    for (size_t k = blocks.size(); k--;) {
        const Headings later = backwards.step(blocks[k]);
        Headings &h = all[k];
        for (int j = 0; j < JOINTS; j++) {
            const double apart = wrap(later.heading[j] - h.heading[j]), sum = h.variance[j] + later.variance[j];
            const double share = h.variance[j] / sum;
            h.heading[j] = wrap(h.heading[j] + share * apart);
            h.rate[j] += share * (later.rate[j] - h.rate[j]);
            // The two share their lasting errors, so neither halves the other's variance; and they may disagree.
            h.variance[j] =
                std::min(h.variance[j], later.variance[j]) + share * (1 - share) * std::max(0.0, square(apart) - sum);
            h.slip[j] = std::max(h.slip[j] * (later.slip[j] > 0), later.slip[j] * (h.slip[j] > 0));
        }
    }
    return all;
}

}  // namespace myokin
