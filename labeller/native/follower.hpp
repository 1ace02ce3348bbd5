// Frames in, poses out: as they come, or after a first look at the whole take.
#pragma once

#include "poser.hpp"
#include "tracker.hpp"

namespace myokin {

class Follower {
  public:
    Follower(const Arm &arm, double rate) : arm_(arm), witness_(arm_, rate), tracker_(arm_), poser_(arm_, rate) {}
    Follower(const Follower &) = delete;

    // The first pass of offline work.
    void preview(double time, const Frame &frame) {
        if (witness_.due(time, frame)) blocks_.push_back(witness_.close());
        witness_.add(time, frame);
    }

    void end_preview() {
        if (!witness_.empty()) blocks_.push_back(witness_.close());
        smoothed_ = smooth(arm_, blocks_);
        blocks_ = {};
    }

    void pose(double time, const Frame &frame, Poses &out) {
        if (smoothed_.empty()) {
            if (witness_.due(time, frame)) now_ = tracker_.step(witness_.close());
            witness_.add(time, frame);
        } else {
            while (next_ + 1 < smoothed_.size() && smoothed_[next_].time < time) next_++;
            now_ = smoothed_[next_];
        }
        poser_.pose(time, frame, now_, out);
    }

  private:
    Arm arm_;
    Witness witness_;
    Tracker tracker_;
    Poser poser_;
    Headings now_;
    std::deque<Evidence> blocks_;
    std::vector<Headings> smoothed_;
    size_t next_ = 0;
};

}  // namespace myokin
