// One IMU's samples on their way through the orientation filter: screened before it, queued after it.
#pragma once

#include <array>
#include <cstdint>
#include <deque>
#include <stdexcept>
#include <vector>

#include "geometry.hpp"

namespace myokin {

// The bits of labeller.Flag that start here.
enum Flag : uint16_t {
    POLE = 1,
    BAD_INPUT = 4,
    GAP = 8,
    CLIPPED = 16,
    START_UP = 32,
    NO_SENSOR = 64,
    HIGH_RESIDUAL = 128,
    ASSUMED_TRUNK = 256,
    WEAK_HEADING = 1024,
    SLIPPED = 2048,
    UNCERTAIN = 4096,
};

// A sensor at one instant. Vectors are in its own frame, and NaN where it has no such channel.
// labeller/frames.py names the same fields in the same order.
struct Reading {
    Quat orientation = NO_QUAT;  // into a level frame of the sensor's own, whose heading drifts
    Vec acc = NO_VEC, gyr = NO_VEC, mag = NO_VEC;
    Vec north = NO_VEC;  // according to the sensor's own quaternion
    Vec bias;            // what the orientation filter took off `gyr`
    double tilt_sd = 0;  // rad, beyond that of a settled filter
    double lost = 0;     // rad², the heading variance that all gaps and clipping so far have cost
    double flags = 0;
};

inline uint16_t flags_of(const Reading &r) { return static_cast<uint16_t>(r.flags); }
inline bool oriented(const Reading &r) { return !std::isnan(r.orientation.w); }

// The columns of acc_x..z, gyr_x..z, mag_x..z and quat_w..z; -1 for one that is missing.
using Columns = std::array<int, 13>;

// What the orientation filter is to be fed, and the rows before which it must start afresh.
struct Feed {
    std::vector<double> gyr, acc;
    std::vector<size_t> restarts;
};

class Sensor {
  public:
    static constexpr double SAME_TIME = 1e-6;

    // `pace` is the rate in rad/s at which the segment typically turns while nobody is looking.
    Sensor(Columns columns, double rate, bool mirrored, double pace)
        : columns_(columns), period_(1 / rate), mirrored_(mirrored), pace_(pace),
          raw_(columns[0] >= 0 && columns[3] >= 0) {}

    // Takes one row. A sensor with raw channels waits for `settle`; one with only quaternions is ready at once.
    void screen(double time, const double *row, Feed &feed) {
        if (!std::isfinite(time) || time <= newest_ + SAME_TIME) return;
        newest_ = time;
        Sample sample{time, read(row)};
        Reading &now = sample.reading;
        if (!sound(now, time)) {
            sample.reading = Reading{};
            sample.reading.flags = BAD_INPUT;
        } else if (raw_) {
            prepare(sample, feed);
        } else {
            const bool follows = time - good_.time <= longest_step();
            now.gyr = follows ? (1 / (time - good_.time)) * log(inverse(good_.reading.orientation) * now.orientation)
                              : Vec{};
            good_ = sample;
        }
        waiting_.push_back(sample);
        release();
    }

    // Takes the orientation filter's answer for the oldest row that it was fed.
    void settle(Quat orientation, Vec bias) {
        if (waiting_.empty()) throw std::logic_error("more orientations than samples");
        Sample &sample = waiting_.front();
        if (sample.restart && !std::isnan(last_.w)) turn_ = about(UP, heading_between(orientation, last_));
        last_ = sample.reading.orientation = turn_ * orientation;
        sample.reading.bias = bias;
        sample.fed = false;
        release();
    }

    void promise_silence(double until) { silent_ = std::max(silent_, until); }

    // Whether no later sample can change the reading at `time`.
    bool known(double time) const {
        if (!ready_.empty() && ready_.back().time >= time - SAME_TIME) return true;
        const double next = waiting_.empty() ? silent_ : waiting_.front().time;
        return next > time + SAME_TIME && (ready_.empty() || next > ready_.back().time + longest_step());
    }

    // The reading at `time`, which must be known and must not go back.
    Reading at(double time) {
        while (ready_.size() > 1 && ready_[1].time <= time + SAME_TIME) ready_.pop_front();
        if (!ready_.empty() && ready_[0].time <= time + SAME_TIME) {
            const Sample &a = ready_[0];
            if (a.time >= time - SAME_TIME) return a.reading;
            if (ready_.size() > 1 && ready_[1].time - a.time <= longest_step())
                return between(a.reading, ready_[1].reading, (time - a.time) / (ready_[1].time - a.time));
        }
        Reading none;
        none.flags = GAP;
        return none;
    }

    // The times of the samples on either side of `time`; infinite where there is none yet.
    std::pair<double, double> around(double time) const {
        double before = -FOREVER;
        for (const Sample &sample : ready_) {
            if (sample.time > time + SAME_TIME) return {before, sample.time};
            before = sample.time;
        }
        return {before, waiting_.empty() ? FOREVER : waiting_.front().time};
    }

    // No sample that is still to come is earlier than this.
    double horizon() const { return std::max(newest_, silent_); }
    double newest() const { return newest_; }
    bool fits(size_t width) const {
        return *std::max_element(columns_.begin(), columns_.end()) < static_cast<int>(width);
    }

  private:
    struct Sample {
        double time = -FOREVER;
        Reading reading;
        bool fed = false, filler = false, restart = false;
    };

    // Up to this long, the filter coasts on interpolated rates. The labels in the gap are invalid all the same.
    static constexpr double BRIDGE_S = 0.11;
    static constexpr double LOWEST_RANGE = 95 * DEGREE, HIGHEST_RANGE = 3990 * DEGREE;

    double longest_step() const { return 1.75 * period_; }  // one lost sample makes 2

    Reading read(const double *row) const {
        const auto group = [&](int first, bool axial) {
            if (columns_[first] < 0) return NO_VEC;
            const Vec v{row[columns_[first]], row[columns_[first + 1]], row[columns_[first + 2]]};
            return !mirrored_ ? v : axial ? Vec{-v.x, -v.y, v.z} : Vec{v.x, v.y, -v.z};
        };
        Reading r;
        r.acc = group(0, false), r.gyr = group(3, true), r.mag = group(6, false);
        if (!finite(r.mag) || dot(r.mag, r.mag) == 0) r.mag = NO_VEC;
        if (columns_[9] >= 0) {
            Quat own = unit(Quat{row[columns_[9]], group(10, true)});
            if (mirrored_) own = Quat{0, {0, 1, 0}} * own;  // the world is mirrored in x, so that up stays up
            r.north = inverse(own) * Vec{0, 1, 0};
            if (!raw_) r.orientation = own;
        }
        return r;
    }

    bool sound(const Reading &r, double time) {
        if (!raw_) return finite(r.north);
        const double force = norm(r.acc);
        if (!(force > 0 && force < 300 * GRAVITY && norm(r.gyr) < 2 * HIGHEST_RANGE)) return false;
        // A sensor cannot tilt and read the same for long: it has frozen.
        if (norm(r.acc - good_.reading.acc) + norm(r.gyr - good_.reading.gyr) != 0) changed_ = time;
        return time - changed_ < 0.05 + period_ || norm(cross(r.gyr, r.acc)) < 0.1 * force;
    }

    // A rate that holds a high value, to the bit, while the other channels move on, is at its rail.
    bool clipped(const Reading &r) {
        const Reading &before = good_.reading;
        bool any = false;
        for (int i = 0; i < 3; i++) {
            const double rate = r.gyr[i], size = std::abs(rate);
            if (rate != before.gyr[i]) held_[i] = 0, entry_[i] = std::abs(rate - before.gyr[i]) + approach_[i];
            else if (norm(r.acc - before.acc) > 0) held_[i]++;
            approach_[i] = std::abs(rate - before.gyr[i]);
            peak_[i] = std::max(peak_[i], size);
            // Rounding can make a smooth peak flat too, but not for long, and it is not entered steeply.
            const bool flat = held_[i] >= 5 || (held_[i] >= 2 && entry_[i] > 3 * DEGREE && size >= 0.97 * peak_[i]);
            if (flat && size >= LOWEST_RANGE) rail_[i] = size;
            if (size > 1.03 * rail_[i]) rail_[i] = FOREVER;  // so that was no rail
            any |= size >= 0.999 * rail_[i];
        }
        return any;
    }

    void prepare(Sample &sample, Feed &feed) {
        Reading &now = sample.reading;
        const double step = sample.time - good_.time;
        const bool railed = clipped(now);
        const auto give = [&feed](Vec gyr, Vec acc) {
            feed.gyr.insert(feed.gyr.end(), {gyr.x, gyr.y, gyr.z});
            feed.acc.insert(feed.acc.end(), {acc.x, acc.y, acc.z});
        };
        if (railed) overrun_ += 0.5 * norm(now.gyr) * period_;  // the true rate may well be half as high again
        if (step > std::max(BRIDGE_S, longest_step()) || (!railed && overrun_ > 2 * DEGREE)) {
            const double unseen = step > longest_step() && step < FOREVER ? step : 0;
            const double pace = unseen > 0 ? pace_ + 0.5 * (norm(now.gyr) + norm(good_.reading.gyr)) : 0;
            lost_ += square(std::min(pace * unseen + overrun_, 2 * PI));
            cause_ = overrun_ > 0 ? START_UP | CLIPPED : START_UP;
            started_ = sample.time, fastest_ = 0, overrun_ = 0;
            sample.restart = true;
            feed.restarts.push_back(feed.gyr.size() / 3);
        } else if (step > longest_step()) {
            const int steps = static_cast<int>(std::lround(step / period_));
            for (int k = 1; k < steps; k++) {
                const double share = static_cast<double>(k) / steps;
                give(mix(good_.reading.gyr, now.gyr, share), mix(good_.reading.acc, now.acc, share));
                waiting_.push_back({sample.time, {}, true, true, false});
            }
            lost_ += square(0.25 * step * norm(now.gyr - good_.reading.gyr));
        }
        if (!railed) overrun_ = 0;

        // A new filter takes the mean specific force for gravity. That is wrong by the change in velocity over the
        // time so far, and an arm's speed is about its rate of turn times a quarter of a metre.
        const double age = sample.time - started_;
        if (age < 3) fastest_ = std::max(fastest_, norm(now.gyr));
        now.tilt_sd = (0.01 + 0.15 * fastest_) / (GRAVITY * (age + period_)) * (age < 3 ? 1 : 3 / age);
        if (age < 0.2 || now.tilt_sd > 5 * DEGREE) now.flags = cause_;
        if (railed) now.flags = CLIPPED;
        now.lost = lost_;
        sample.fed = true;
        give(now.gyr, now.acc);
        good_ = sample;
    }

    void release() {
        for (; !waiting_.empty() && !waiting_.front().fed; waiting_.pop_front())
            if (!waiting_.front().filler) ready_.push_back(waiting_.front());
    }

    static Reading between(const Reading &a, const Reading &b, double share) {
        return {mix(a.orientation, b.orientation, share),
                mix(a.acc, b.acc, share),
                mix(a.gyr, b.gyr, share),
                mix(a.mag, b.mag, share),
                mix(a.north, b.north, share),
                b.bias,
                b.tilt_sd,
                b.lost,
                static_cast<double>(flags_of(a) | flags_of(b))};
    }

    Columns columns_;
    double period_;
    bool mirrored_;
    double pace_;
    bool raw_;

    std::deque<Sample> waiting_, ready_;
    Sample good_;
    Quat last_ = NO_QUAT, turn_;
    double newest_ = -FOREVER, silent_ = -FOREVER, changed_ = -FOREVER;
    double started_ = 0, fastest_ = 0, lost_ = 0, overrun_ = 0;
    uint16_t cause_ = START_UP;
    std::array<int, 3> held_{};
    std::array<double, 3> peak_{}, entry_{}, approach_{}, rail_{FOREVER, FOREVER, FOREVER};
};

}  // namespace myokin
