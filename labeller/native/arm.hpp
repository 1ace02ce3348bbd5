// The calibrated arm, as labeller/tracking.py describes it to the native code.
#pragma once

#include "aligner.hpp"

namespace myokin {

enum Compass { MAGNETOMETER, OWN_QUATERNION, COMPASSES };

struct Segment {
    bool present = false;
    bool assumed = false;  // an upright trunk without a sensor
    Quat mounting;
    Vec proximal = NO_VEC, distal = NO_VEC;
    double field_level = NOTHING, field_up = NOTHING;
    std::array<double, COMPASSES> compass_turn{}, compass_sd{};  // rad; a deviation of 0 for one that is not used
};

struct Joint {
    // q' surface q is, in radians, how far the joint's rotation q lies off what the joint can do.
    std::array<double, 16> surface{};
    std::array<double, 36> errors{};  // rad², the covariance of its two mountings about their segments' axes
    double misfit = 0;     // rad, the usual size of that; 0 for a ball joint
    double centre_sd = 0;  // rad, the lasting error of a heading from the joint's centre
    Vec first, second;     // its axes at zero

    double off(Quat q) const {
        const double v[4] = {q.w, q.v.x, q.v.y, q.v.z};
        double sum = 0;
        for (int i = 0; i < 16; i++) sum += surface[i] * v[i / 4] * v[i % 4];
        return sum;
    }
};

struct Arm {
    std::array<Segment, SEGMENTS> segments;
    std::array<Joint, JOINTS> joints;

    bool has(int joint) const { return segments[joint].present && segments[joint + 1].present; }

    // An assumed trunk reads as a level sensor that faces north.
    Reading reading(const Frame &frame, int segment) const {
        if (!segments[segment].assumed) return frame[segment];
        Reading level;
        level.orientation = Quat{}, level.north = {0, 1, 0}, level.gyr = Vec{};
        return level;
    }
};

// The rotation of a joint whose distal sensor's level frame is turned by `heading` from its proximal sensor's.
inline Quat joint_rotation(Quat proximal, Quat distal, double heading) {
    return inverse(proximal) * about(UP, heading) * distal;
}

// What is believed of each joint at `time`.
struct Headings {
    double time = 0;
    std::array<double, JOINTS> heading{}, rate{}, variance{FOREVER, FOREVER, FOREVER};
    std::array<double, JOINTS> slip{};    // rad by which a sensor beside the joint seems to have moved on its segment
    std::array<double, SEGMENTS> lost{};  // as in `Reading`
};

}  // namespace myokin
