// The two loops that touch every EMG sample. SciPy's filter runs one channel at a time, and waits on each result.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <cmath>

namespace nb = nanobind;

namespace {

template <typename T, nb::ssize_t... Shape>
using Dense = nb::ndarray<T, nb::shape<Shape...>, nb::c_contig, nb::device::cpu>;

void require(bool condition) {
    if (!condition) throw nb::value_error("the arrays' shapes do not match");
}

// One second-order section in transposed direct form II, on one sample of every channel.
inline void section(const double *__restrict c, size_t channels, double *__restrict x, double *__restrict z) {
    for (size_t k = 0; k < channels; k++) {
        const double y = c[0] * x[k] + z[k];
        z[k] = c[1] * x[k] - c[4] * y + z[channels + k];
        z[channels + k] = c[2] * x[k] - c[5] * y;
        x[k] = y;
    }
}

void filter(Dense<const double, -1, 6> sos, Dense<double, -1, 2, -1> state, Dense<double, -1, -1> values) {
    const size_t sections = sos.shape(0), count = values.shape(0), channels = values.shape(1);
    require(state.shape(0) == sections && state.shape(2) == channels);
    nb::gil_scoped_release released;
    for (size_t n = 0; n < count; n++)
        for (size_t s = 0; s < sections; s++)
            section(sos.data() + 6 * s, channels, values.data() + n * channels, state.data() + 2 * s * channels);
}

// The sum of term(0) to term(count - 1), in eight strands that the compiler can keep in vectors.
template <typename Term> inline float sum(size_t count, Term term) {
    float strands[8] = {}, total = 0;
    size_t at = 0;
    for (; at + 8 <= count; at += 8)
        for (size_t k = 0; k < 8; k++) strands[k] += term(at + k);
    for (; at < count; at++) total += term(at);
    for (const float strand : strands) total += strand;
    return total;
}

void window_sums(nb::ndarray<const float, nb::ndim<3>, nb::device::cpu> emg, Dense<double, -1, 4, -1> out) {
    const size_t count = emg.shape(0), channels = emg.shape(1), length = emg.shape(2);
    require(out.shape(0) == count && out.shape(2) == channels && (length < 2 || emg.stride(2) == 1));
    const auto windows = emg.view();
    const auto sums = out.view();
    nb::gil_scoped_release released;
    for (size_t k = 0; k < channels && length; k++) {
        for (size_t n = 0; n < count; n++) {
            const float *x = &windows(n, k, 0);
            int crossings = 0, turns = 0;
            for (size_t i = 1; i < length; i++) crossings += x[i] * x[i - 1] < 0;
            for (size_t i = 2; i < length; i++) turns += (x[i] - x[i - 1]) * (x[i - 1] - x[i - 2]) < 0;
            sums(n, 0, k) = sum(length, [x](size_t i) { return std::fabs(x[i]); });
            sums(n, 1, k) = sum(length - 1, [x](size_t i) { return std::fabs(x[i + 1] - x[i]); });
            sums(n, 2, k) = crossings;
            sums(n, 3, k) = turns;
        }
    }
}

}  // namespace

NB_MODULE(_native, module) {
    module.def("filter", filter, nb::arg().noconvert(), nb::arg().noconvert(), nb::arg().noconvert());
    module.def("window_sums", window_sums, nb::arg().noconvert(), nb::arg().noconvert());
}
