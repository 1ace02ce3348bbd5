// Puts sensors of any rates on one even grid of times.
#pragma once

#include <optional>

#include "sensor.hpp"

namespace myokin {

constexpr int SEGMENTS = 4, JOINTS = 3, ANGLES = 7;
using Frame = std::array<Reading, SEGMENTS>;

class Aligner {
  public:
    explicit Aligner(double rate) : rate_(rate) {}

    std::array<std::optional<Sensor>, SEGMENTS> sensors;

    // Appends every frame that no later sample can change; with `last`, all that are left.
    void pull(bool last, std::vector<double> &times, std::vector<Frame> &frames) {
        double end = -FOREVER;
        for (auto &sensor : sensors) {
            if (!sensor) continue;
            if (last) sensor->promise_silence(FOREVER);
            end = std::max(end, sensor->newest());
        }
        while (find_next()) {
            const double time = *next_ / rate_;
            if (last && time > end + Sensor::SAME_TIME) return;
            for (auto &sensor : sensors)
                if (sensor && !sensor->known(time)) return;
            Frame &frame = frames.emplace_back();
            for (int i = 0; i < SEGMENTS; i++) {
                if (sensors[i]) frame[i] = sensors[i]->at(time);
                else frame[i].flags = NO_SENSOR;
            }
            times.push_back(time);
            ++*next_;
        }
    }

  private:
    // Frames go on for this long after all sensors fell silent, and then leap to the next sample.
    static constexpr double LINGER_S = 1;

    // Leaves `next_` at a frame that is due, or says that this cannot be told yet.
    bool find_next() {
        const double time = next_ ? *next_ / rate_ : -FOREVER;
        if (next_ && time < due_until_) return true;
        double resume = FOREVER, unheard = FOREVER;
        for (auto &sensor : sensors) {
            if (!sensor) continue;
            const auto [before, after] = sensor->around(time);
            due_until_ = std::max(due_until_, before + LINGER_S);
            resume = std::min(resume, after);
            if (after == FOREVER) unheard = std::min(unheard, sensor->horizon());
        }
        if (time < due_until_) return true;
        if (resume == FOREVER || unheard < resume) return false;
        next_ = std::ceil((resume - Sensor::SAME_TIME) * rate_) + 0.0;  // never -0
        due_until_ = resume + LINGER_S;
        return true;
    }

    double rate_;
    std::optional<double> next_;  // a whole number
    double due_until_ = -FOREVER;
};

}  // namespace myokin
