// labeller._native: the work that is done for every sample.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/array.h>
#include <nanobind/stl/vector.h>

#include "follower.hpp"
#include "ukf.hpp"

namespace nb = nanobind;
using namespace myokin;

namespace {

constexpr size_t FIELDS = sizeof(Reading) / sizeof(double);
template <int... Shape> using Input = nb::ndarray<const double, nb::shape<Shape...>, nb::c_contig, nb::device::cpu>;

// An array of `Item` that takes over the memory of `values`.
template <typename Item = double, typename T>
nb::ndarray<nb::numpy, Item> give(std::vector<T> &values, std::initializer_list<size_t> shape) {
    auto *kept = new std::vector<T>(std::move(values));
    kept->reserve(1);
    nb::capsule owner(kept, [](void *p) noexcept { delete static_cast<std::vector<T> *>(p); });
    return {kept->data(), shape, owner};
}

void require(bool condition) {
    if (!condition) throw std::invalid_argument("the arrays' shapes do not match");
}

void bind_aligner(nb::module_ &m) {
    nb::class_<Aligner>(m, "Aligner")
        .def(nb::init<double>())
        .def("add", [](Aligner &self, size_t segment, Columns columns, double rate, bool mirrored,
                       double pace) { self.sensors.at(segment).emplace(columns, rate, mirrored, pace); })
        .def("screen",
             [](Aligner &self, size_t segment, Input<-1> time, Input<-1, -1> values) {
                 Sensor &sensor = self.sensors.at(segment).value();
                 require(time.shape(0) == values.shape(0) && sensor.fits(values.shape(1)));
                 Feed feed;
                 for (size_t k = 0; k < time.shape(0); k++)
                     sensor.screen(time.data()[k], values.data() + k * values.shape(1), feed);
                 const size_t n = feed.gyr.size() / 3;
                 return nb::make_tuple(give(feed.gyr, {n, 3}), give(feed.acc, {n, 3}), feed.restarts);
             })
        .def("settle",
             [](Aligner &self, size_t segment, Input<-1, 4> orientations, Input<-1, 3> bias) {
                 Sensor &sensor = self.sensors.at(segment).value();
                 require(orientations.shape(0) == bias.shape(0));
                 for (size_t k = 0; k < bias.shape(0); k++)
                     sensor.settle(quat_at(orientations.data() + 4 * k), vec_at(bias.data() + 3 * k));
             })
        .def("promise_silence", [](Aligner &self, size_t segment,
                                   double until) { self.sensors.at(segment).value().promise_silence(until); })
        .def("newest", [](Aligner &self, size_t segment) { return self.sensors.at(segment).value().newest(); })
        .def("pull", [](Aligner &self, bool last) {
            std::vector<double> times;
            std::vector<Frame> frames;
            self.pull(last, times, frames);
            const size_t n = times.size();
            return nb::make_tuple(give(times, {n}), give(frames, {n, SEGMENTS, FIELDS}));
        });
}

using Two = std::array<double, 2>;
using Three = std::array<double, 3>;

void bind_follower(nb::module_ &m) {
    nb::class_<Arm>(m, "Arm")
        .def(nb::init<>())
        .def("segment",
             [](Arm &self, size_t index, bool assumed, std::array<double, 4> mounting, Three proximal,
                Three distal, Two field, Two turn, Two compass_sd) {
                 self.segments.at(index) = {true,
                                            assumed,
                                            unit(quat_at(mounting.data())),
                                            vec_at(proximal.data()),
                                            vec_at(distal.data()),
                                            field[0],
                                            field[1],
                                            turn,
                                            compass_sd};
             })
        .def("joint", [](Arm &self, size_t index, std::array<double, 16> surface, std::array<double, 36> errors,
                         double misfit, double centre_sd, Three first, Three second) {
            self.joints.at(index) = {surface, errors, misfit, centre_sd, vec_at(first.data()), vec_at(second.data())};
        });

    using Frames = Input<-1, SEGMENTS, FIELDS>;
    const auto each = [](Input<-1> time, Frames frames, auto work) {
        require(time.shape(0) == frames.shape(0));
        for (size_t k = 0; k < time.shape(0); k++)
            work(time.data()[k], reinterpret_cast<const Frame *>(frames.data())[k]);
    };
    nb::class_<Follower>(m, "Follower")
        .def(nb::init<const Arm &, double>())
        .def("preview",
             [each](Follower &self, Input<-1> time, Frames frames) {
                 each(time, frames, [&](double t, const Frame &frame) { self.preview(t, frame); });
             })
        .def("end_preview", &Follower::end_preview)
        .def("pose", [each](Follower &self, Input<-1> time, Frames frames) {
            Poses poses;
            each(time, frames, [&](double t, const Frame &frame) { self.pose(t, frame, poses); });
            const size_t n = time.shape(0);
            return nb::make_tuple(give(poses.orientations, {n, SEGMENTS, 4}), give(poses.sd, {n, ANGLES}),
                                  give<uint16_t>(poses.flags, {n, ANGLES}));
        });
}

void bind_ukf(nb::module_ &m) {
    nb::class_<Ukf>(m, "Ukf")
        .def("__init__",
             [](Ukf *self, Input<5, 3> vectors, double misfit) {
                 const double *v = vectors.data();
                 new (self) Ukf({vec_at(v), vec_at(v + 3), vec_at(v + 6), vec_at(v + 9), vec_at(v + 12), misfit});
             })
        .def("start", [](Ukf &self, Input<4> upper, double flexion,
                         double pronation) { self.start(quat_at(upper.data()), flexion, pronation); })
        .def("run", [](Ukf &self, double period, Input<-1, 12> felt) {
            std::vector<std::array<Quat, 2>> joints;
            for (size_t k = 0; k < felt.shape(0) && self.step(period, felt.data() + 12 * k); k++)
                joints.push_back({self.upper(), self.elbow()});
            return give(joints, {joints.size(), 2, 4});
        });
}

}  // namespace

NB_MODULE(_native, m) {
    bind_aligner(m);
    bind_follower(m);
    bind_ukf(m);
}
