// From a frame and its headings to the segments' orientations, with a deviation and flags for each angle.
#pragma once

#include "arm.hpp"

namespace myokin {

struct Poses {
    std::vector<std::array<Quat, SEGMENTS>> orientations;
    std::vector<std::array<double, ANGLES>> sd;
    std::vector<std::array<uint16_t, ANGLES>> flags;
};

// For each of a joint's angles, the vector whose product with a small turn of the distal segment, in the proximal
// one's frame, is the change in that angle. Gives how many there are.
inline int sensitivities(const Joint &joint, int index, Quat q, Vec rows[3]) {
    if (index == 0) {
        const Vec down = joint.first, arm = q * down, normal = cross(down, arm);
        const double sine = std::max(norm(normal), 1e-3), cosine = dot(down, arm);
        rows[0] = (1 / square(sine)) * (down - cosine * arm);
        rows[1] = norm(normal) > 1e-3 ? (1 / sine) * normal : joint.second;
        rows[2] = (1 / std::max(1 + cosine, 1e-6)) * (down + arm);
        return 3;
    }
    const Vec a = joint.first, b = index == 1 ? q * joint.second : joint.second;
    const double k = 1 / std::max(dot(a, a) * dot(b, b) - square(dot(a, b)), 0.05);
    rows[0] = k * (dot(b, b) * a - dot(a, b) * b), rows[1] = k * (dot(a, a) * b - dot(a, b) * a);
    return 2;
}

class Poser {
  public:
    Poser(const Arm &arm, double rate) : arm_(arm), glide_(1 - std::exp(-1 / (rate * 0.3))) {}

    void pose(double time, const Frame &frame, const Headings &headings, Poses &out) {
        auto &quats = out.orientations.emplace_back();
        auto &sd = out.sd.emplace_back();
        auto &flags = out.flags.emplace_back();
        Reading readings[SEGMENTS];
        double heading = 0, variance[JOINTS], twist[SEGMENTS] = {};
        for (int i = 0; i < SEGMENTS; i++) {
            readings[i] = arm_.reading(frame, i);
            if (!arm_.segments[i].present) readings[i] = Reading{}, readings[i].flags = NO_SENSOR;
            if (i) heading += follow(i - 1, time, readings, headings, variance[i - 1]);
            quats[i] = about(UP, heading) * readings[i].orientation * arm_.segments[i].mounting;
        }
        // A strap mostly turns about its limb. The elbow shows that of the upper arm's, the wrist of the others'.
        twist[1] = 1.5 * headings.slip[1], twist[2] = twist[3] = 1.5 * headings.slip[2];
        for (int j = 0, angle = 0; j < JOINTS; j++) {
            const Joint &joint = arm_.joints[j];
            const Quat q = inverse(quats[j]) * quats[j + 1];
            const Vec up = inverse(quats[j]) * UP, axes[3] = {q * Vec{1, 0, 0}, q * Vec{0, 1, 0}, q * Vec{0, 0, 1}};
            const double off = joint.off(q);
            double anyway = 2 * square(TILT_SD) + square(readings[j].tilt_sd) + square(readings[j + 1].tilt_sd) +
                            square(0.3 * off) + square(0.5 * headings.slip[j]);
            // Far from the truth a heading's effect is not its slope here, but bounded by the more upright segment.
            double unbounded = 0;
            if (variance[j] > square(35 * DEGREE))
                unbounded = square(std::acos(std::min(1.0, std::max(std::abs(up.y), std::abs(dot(up, axes[1]))))));
            // Skin follows only a part of a bone's twist.
            const double skin = j < 2 ? SKIN * 2 * std::atan(q.v.y / (q.w + 1e-12)) : 0;
            uint16_t shared = flags_of(readings[j]) | flags_of(readings[j + 1]);
            if (arm_.segments[j].assumed) shared |= ASSUMED_TRUNK;
            if (std::abs(off) > 3 * joint.misfit + 10 * DEGREE) shared |= HIGH_RESIDUAL;
            Vec rows[3];
            const int count = sensitivities(joint, j, q, rows);
            for (int k = 0; k < count; k++, angle++) {
                const Vec row = rows[k];
                const double turned = square(dot(row, up)) * std::min(variance[j], 4.0) + dot(row, row) * unbounded;
                const double slipped = square(row.y * twist[j]) + square(dot(row, axes[1]) * twist[j + 1]);
                double sum = turned + slipped + dot(row, row) * anyway + square(dot(row, axes[1]) * skin);
                const double felt[6] = {-row.x,           -row.y, -row.z, dot(row, axes[0]), dot(row, axes[1]),
                                        dot(row, axes[2])};
                for (int a = 0; a < 6; a++)
                    for (int b = 0; b < 6; b++) sum += felt[a] * joint.errors[6 * a + b] * felt[b];
                sd[angle] = std::sqrt(sum);
                flags[angle] = shared;
                if (turned > square(UNUSABLE)) flags[angle] |= START_UP;
                else if (turned > square(WEAK)) flags[angle] |= WEAK_HEADING;
                if (sum > square(USELESS)) flags[angle] |= UNCERTAIN;
                if (slipped > square(4 * DEGREE) || headings.slip[j] > 4 * DEGREE) flags[angle] |= SLIPPED;
            }
        }
    }

  private:
    static constexpr double TILT_SD = 0.7 * DEGREE, SKIN = 0.15, WEAK = 12 * DEGREE, UNUSABLE = 35 * DEGREE,
                            USELESS = 70 * DEGREE;

    // The heading to apply. Small corrections are eased in, so that the angles do not step.
    double follow(int j, double time, const Reading *readings, const Headings &headings, double &variance) {
        const double age = time - headings.time, target = headings.heading[j] + headings.rate[j] * age;
        const double lag = wrap(target - applied_[j]);
        applied_[j] = wrap(applied_[j] + (std::abs(lag) > 5 * DEGREE ? lag : glide_ * lag));
        variance = headings.variance[j] + square(0.3 * DEGREE * age);
        for (int i = j; i <= j + 1; i++)
            if (oriented(readings[i])) variance += std::abs(readings[i].lost - headings.lost[i]);
        return applied_[j];
    }

    const Arm &arm_;
    double glide_;
    double applied_[JOINTS] = {};
};

}  // namespace myokin
