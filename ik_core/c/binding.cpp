// The Python binding. ik_core/solver.py checks and converts the arrays; nothing is copied here.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include "constants.h"
#include "myokin_ik.h"

namespace nb = nanobind;
using namespace nb::literals;

namespace {

template <typename T, nb::ssize_t... Shape>
using Frames = nb::ndarray<T, nb::shape<-1, Shape...>, nb::c_contig, nb::device::cpu>;

template <typename T, auto Batch, auto OneByOne>
void solve(Frames<const T, -1, 4> quats, Frames<T, MYOKIN_ANGLES> angles, Frames<T, MYOKIN_JOINTS> residuals,
           Frames<uint8_t, MYOKIN_ANGLES> flags, bool portable) {
    const size_t count = quats.shape(0), rotations = quats.shape(1);
    if ((rotations != MYOKIN_SEGMENTS && rotations != MYOKIN_JOINTS) || angles.shape(0) != count ||
        residuals.shape(0) != count || flags.shape(0) != count)
        throw nb::value_error("the arrays' shapes do not match");
    const myokin_input input = rotations == MYOKIN_SEGMENTS ? MYOKIN_FROM_SEGMENTS : MYOKIN_FROM_JOINTS;
    nb::gil_scoped_release released;
    (portable ? OneByOne : Batch)(input, count, quats.data(), angles.data(), residuals.data(), flags.data());
}

template <typename T, auto Relative>
void relative(Frames<const T, MYOKIN_SEGMENTS, 4> segments, Frames<T, MYOKIN_JOINTS, 4> joints) {
    if (segments.shape(0) != joints.shape(0)) throw nb::value_error("the arrays' shapes do not match");
    nb::gil_scoped_release released;
    for (size_t i = 0; i < segments.shape(0); i++)
        Relative(segments.data() + i * MYOKIN_FROM_SEGMENTS, joints.data() + i * MYOKIN_FROM_JOINTS);
}

template <typename T, auto Batch, auto OneByOne, auto Relative>
void define(nb::module_ &module) {
    module.def("solve", solve<T, Batch, OneByOne>, "quats"_a.noconvert(), "angles"_a.noconvert(),
               "residuals"_a.noconvert(), "flags"_a.noconvert(), "portable"_a);
    module.def("relative", relative<T, Relative>, "segments"_a.noconvert(), "joints"_a.noconvert());
}

}  // namespace

NB_MODULE(_native, module) {
    define<float, myokin_batch_f32, myokin_frames_f32, myokin_relative_f32>(module);
    define<double, myokin_batch_f64, myokin_frames_f64, myokin_relative_f64>(module);
    module.attr("BATCH_PATH") = myokin_batch_path();
    module.attr("MODEL_HASH") = MYOKIN_MODEL_HASH;
}
