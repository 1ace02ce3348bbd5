// How well every heading of each joint, all round the circle, explains the last half minute or so.
// It finds a heading where none is known, and notices one that has gone wrong.
#pragma once

#include "myokin_ik.h"
#include "witness.hpp"

namespace myokin {

struct Guess {
    double mean, variance;
};

// The heading that a joint's centre gives in one block, or an infinite variance.
inline Guess centre_heading(const Evidence &e, int joint) {
    const auto &[product, energy] = e.centres[joint];
    const double shared = std::abs(product);
    if (shared < 0.01 || 2 * shared < 0.7 * energy) return {0, FOREVER};
    return {std::arg(product), (square(2 * DEGREE) + (energy - 2 * shared + 0.0025) / shared) / e.seconds};
}

inline bool seen(const Evidence &e, int joint) {
    return !std::isnan(e.sensors[joint].orientation.w + e.sensors[joint + 1].orientation.w);
}

// How many new postures a block is worth. A posture that is held errs the same way all the time.
inline double novelty(const Evidence &e, int joint) {
    return e.seconds * (0.05 + std::min(1.0, (e.sensors[joint].speed + e.sensors[joint + 1].speed) / (90 * DEGREE)));
}

class Circle {
  public:
    void forget(int joint) { score_[joint].fill(0), weight_[joint] = 0; }

    void add(const Arm &arm, const Evidence &e) {
        double weight[JOINTS], kept[JOINTS];
        Guess centre[JOINTS];
        for (int j = 0; j < JOINTS; j++) {
            kept[j] = std::exp(-e.seconds / MEMORY_S[j]);
            weight[j] = seen(e, j) ? std::max(novelty(e, j), 1 - weight_[j] * kept[j]) : 0;
            weight_[j] = weight_[j] * kept[j] + weight[j];
            centre[j] = centre_heading(e, j);
        }
        float joints[BINS][JOINTS][4], angles[BINS][ANGLES], residuals[BINS][JOINTS];
        double off[BINS][JOINTS];
        uint8_t flags[BINS][ANGLES];
        for (int k = 0; k < BINS; k++) {
            for (int j = 0; j < JOINTS; j++) {
                const Quat q = weight[j] ? inverse(e.sensors[j].orientation) * turns()[k] * e.sensors[j + 1].orientation
                                         : Quat{};
                for (int i = 0; i < 4; i++) joints[k][j][i] = static_cast<float>(i ? q.v[i - 1] : q.w);
                off[k][j] = arm.joints[j].off(q);
            }
        }
        myokin_batch_f32(MYOKIN_FROM_JOINTS, BINS, joints[0][0], angles[0], residuals[0], flags[0]);
        for (int k = 0; k < BINS; k++) {
            double strain[JOINTS] = {};
            for (int a = 0; a < ANGLES; a++) {
                const double angle = angles[k][a] / DEGREE,
                             beyond = std::max({USUAL[a][0] - angle, angle - USUAL[a][1], 0.0});
                // `elv_angle` means little with the arm hanging, and `shoulder_rot` little with it overhead.
                const double meaning = a == 0 ? std::sin(angles[k][1]) : a == 2 ? std::cos(angles[k][1] / 2) : 1;
                strain[a < 3 ? 0 : (a - 1) / 2] += square(meaning * beyond / (a < 3 ? 20 : 12));
            }
            for (int j = 0; j < JOINTS; j++) {
                if (const double misfit = arm.joints[j].misfit)
                    strain[j] += square(std::max<double>(std::abs(off[k][j]), residuals[k][j] - 2 * misfit)) /
                                 (square(1.5 * misfit) + square(5 * DEGREE));
                const double astray = 2 - 2 * std::cos(k * STEP - centre[j].mean);
                score_[j][k] = score_[j][k] * kept[j] - 2 * weight[j] * std::log1p(strain[j] / 4) -
                               2 * std::log1p(astray / (centre[j].variance + square(STEP)) / 4);
            }
        }
    }

    // The belief `prior` in the light of the scores.
    Guess refine(int joint, Guess prior) const {
        const auto &score = score_[joint];
        const double best = *std::max_element(score.begin(), score.end());
        Level sum;
        double total = 0;
        for (int k = 0; k < BINS; k++) {
            const double odds = std::exp(score[k] - best + (std::cos(k * STEP - prior.mean) - 1) / prior.variance);
            sum += std::polar(odds, k * STEP), total += odds;
        }
        return {std::arg(sum), -2 * std::log(std::max(std::abs(sum) / total, 1e-3))};
    }

    // Whether every heading that `belief` allows scores far below the best.
    bool refutes(int joint, Guess belief) const {
        const auto &score = score_[joint];
        const double reach = 2 * std::sqrt(belief.variance) + 20 * DEGREE;
        const double best = *std::max_element(score.begin(), score.end());
        for (int k = 0; k < BINS; k++)
            if (std::abs(wrap(k * STEP - belief.mean)) < reach && score[k] > best - 8) return false;
        return true;
    }

  private:
    static constexpr int BINS = 48;
    static constexpr double STEP = 2 * PI / BINS, MEMORY_S[JOINTS] = {45, 20, 20};
    // Degrees within which people mostly keep each angle. This only weighs headings; no angle is ever held to it.
    static constexpr double USUAL[ANGLES][2] = {{-10, 115}, {0, 180},  {-45, 70}, {0, 150},
                                                {-85, 85},  {-25, 35}, {-75, 75}};

    static const std::array<Quat, BINS> &turns() {
        static const auto all = [] {
            std::array<Quat, BINS> made;
            for (int k = 0; k < BINS; k++) made[k] = about(UP, k * STEP);
            return made;
        }();
        return all;
    }

    std::array<std::array<double, BINS>, JOINTS> score_{};
    double weight_[JOINTS] = {};
};

}  // namespace myokin
