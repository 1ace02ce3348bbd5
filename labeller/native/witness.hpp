// Sums up, four times a second, what the frames say of the sensors' headings.
#pragma once

#include <complex>

#include "arm.hpp"

namespace myokin {

using Level = std::complex<double>;
inline Level level(Vec a) { return {a.x, a.y}; }

struct Evidence {
    double time = 0, seconds = 0;
    struct {
        Quat orientation = NO_QUAT;  // of the segment, in its sensor's level frame, at `time`
        Vec north[COMPASSES] = {NO_VEC, NO_VEC};  // the mean of what points north, in that frame
        double speed = 0, tilt_sd = 0, lost = 0;
    } sensors[SEGMENTS];
    // Both sensors see the joint's centre accelerate alike, as a and b: the means of a conj(b) and |a|² + |b|².
    struct {
        Level product;
        double energy = 0;
    } centres[JOINTS];
};

// The horizontal acceleration of a point fixed to a sensor, from 0.25 to 2.5 Hz.
class PointAcceleration {
  public:
    void restart() { *this = PointAcceleration{}; }

    // False until the filters have settled.
    bool push(const Reading &r, Vec lever, double period, Level &out) {
        const Level place = level(r.orientation * lever);
        const Level raw = force_ + (place - 2.0 * place_[0] + place_[1]) / square(period);
        place_[1] = place_[0], place_[0] = place, force_ = level(r.orientation * r.acc);
        if (++count_ < 3) return false;
        const double fast = period / (period + 0.04), slow = period / (period + 0.64);
        smooth_[0] += fast * (raw - smooth_[0]);
        smooth_[1] += fast * (smooth_[0] - smooth_[1]);
        drift_ += slow * (smooth_[1] - drift_);
        out = smooth_[1] - drift_;
        return count_ * period > 0.15;
    }

  private:
    Level place_[2], force_, smooth_[2], drift_;
    double count_ = 0;
};

class Witness {
  public:
    Witness(const Arm &arm, double rate) : arm_(arm), period_(1 / rate), length_(std::lround(BLOCK_S * rate)) {}

    // Whether a frame at `time` must start a new block. A gap may have turned a sensor's frame, so it ends one.
    bool due(double time, const Frame &frame) const {
        if (!count_) return false;
        bool broken = time - sum_.time > 1.5 * period_;
        for (int i = 0; i < SEGMENTS; i++)
            broken |= oriented(frame[i]) && frame[i].lost - sum_.sensors[i].lost > square(DEGREE);
        return broken || count_ >= length_;
    }

    bool empty() const { return !count_; }

    void add(double time, const Frame &frame) {
        bool usable[SEGMENTS];
        for (int i = 0; i < SEGMENTS; i++) {
            const Segment &segment = arm_.segments[i];
            const Reading r = arm_.reading(frame, i);
            auto &sensor = sum_.sensors[i];
            if (oriented(r)) sensor.lost = r.lost;
            usable[i] = segment.present && oriented(r) && !flags_of(r);
            sensor.orientation = usable[i] ? r.orientation * segment.mounting : NO_QUAT;
            if (!usable[i]) continue;
            sensor.speed += norm(r.gyr - r.bias), sensor.tilt_sd = r.tilt_sd;
            const Vec north[COMPASSES] = {r.mag, r.north};
            for (int c = 0; c < COMPASSES; c++)
                if (segment.compass_sd[c] && finite(north[c]))
                    sensor.north[c] = (norths_[i][c]++ ? sensor.north[c] : Vec{}) + r.orientation * north[c];
        }
        for (int j = 0; j < JOINTS; j++) {
            const Vec near = arm_.segments[j].distal, far = arm_.segments[j + 1].proximal;
            const bool felt = usable[j] && usable[j + 1] && finite(near + far + frame[j].acc + frame[j + 1].acc);
            if (!felt || time - sum_.time > 1.5 * period_) points_[j][0].restart(), points_[j][1].restart();
            if (!felt) continue;
            Level a, b;
            points_[j][0].push(frame[j], near, period_, a);
            if (!points_[j][1].push(frame[j + 1], far, period_, b)) continue;
            sum_.centres[j].product += a * std::conj(b);
            sum_.centres[j].energy += std::norm(a) + std::norm(b);
        }
        sum_.time = time;
        count_++;
    }

    Evidence close() {
        Evidence done = sum_;
        done.seconds = count_ * period_;
        for (int i = 0; i < SEGMENTS; i++) {
            done.sensors[i].speed /= count_;
            sum_.sensors[i].speed = 0;
            for (int c = 0; c < COMPASSES; c++) {
                done.sensors[i].north[c] = (1.0 / norths_[i][c]) * done.sensors[i].north[c];
                sum_.sensors[i].north[c] = NO_VEC, norths_[i][c] = 0;
            }
        }
        for (int j = 0; j < JOINTS; j++) {
            done.centres[j].product /= count_, done.centres[j].energy /= count_;
            sum_.centres[j] = {};
        }
        count_ = 0;
        return done;
    }

  private:
    static constexpr double BLOCK_S = 0.25;

    const Arm &arm_;
    double period_;
    long length_, count_ = 0;
    Evidence sum_;
    int norths_[SEGMENTS][COMPASSES] = {};
    PointAcceleration points_[JOINTS][2];
};

}  // namespace myokin
