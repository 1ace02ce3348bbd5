// Vectors and unit quaternions (w, x, y, z; Hamilton; body to world). The world's z points up.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>

namespace myokin {

constexpr double PI = 3.14159265358979323846;
constexpr double DEGREE = PI / 180;
constexpr double GRAVITY = 9.81;
constexpr double NOTHING = std::numeric_limits<double>::quiet_NaN();
constexpr double FOREVER = std::numeric_limits<double>::infinity();

inline double square(double x) { return x * x; }
inline double wrap(double angle) { return angle - 2 * PI * std::floor(angle / (2 * PI) + 0.5); }

struct Vec {
    double x = 0, y = 0, z = 0;
    double operator[](int i) const { return i == 0 ? x : i == 1 ? y : z; }
};

inline Vec operator+(Vec a, Vec b) { return {a.x + b.x, a.y + b.y, a.z + b.z}; }
inline Vec operator-(Vec a, Vec b) { return {a.x - b.x, a.y - b.y, a.z - b.z}; }
inline Vec operator*(double k, Vec a) { return {k * a.x, k * a.y, k * a.z}; }
inline void operator+=(Vec &a, Vec b) { a = a + b; }
inline double dot(Vec a, Vec b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
inline Vec cross(Vec a, Vec b) { return {a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x}; }
inline double norm(Vec a) { return std::sqrt(dot(a, a)); }
inline Vec unit(Vec a) { return (1 / norm(a)) * a; }
inline Vec mix(Vec a, Vec b, double share) { return a + share * (b - a); }
inline bool finite(Vec a) { return std::isfinite(a.x + a.y + a.z); }
inline Vec vec_at(const double *p) { return {p[0], p[1], p[2]}; }
inline void put(double *p, Vec a) { p[0] = a.x, p[1] = a.y, p[2] = a.z; }

constexpr Vec UP{0, 0, 1};
constexpr Vec NO_VEC{NOTHING, NOTHING, NOTHING};

struct Quat {
    double w = 1;
    Vec v;
};

inline Quat operator*(Quat a, Quat b) { return {a.w * b.w - dot(a.v, b.v), a.w * b.v + b.w * a.v + cross(a.v, b.v)}; }
inline Quat inverse(Quat q) { return {q.w, -1 * q.v}; }
inline double dot(Quat a, Quat b) { return a.w * b.w + dot(a.v, b.v); }
inline Quat about(Vec axis, double angle) { return {std::cos(angle / 2), std::sin(angle / 2) * axis}; }
inline Quat quat_at(const double *p) { return {p[0], vec_at(p + 1)}; }
inline void put(double *p, Quat q) { p[0] = q.w, put(p + 1, q.v); }

inline Quat unit(Quat q) {
    const double k = 1 / std::sqrt(dot(q, q));
    return {k * q.w, k * q.v};
}

inline Vec operator*(Quat q, Vec a) {
    const Vec twice = 2 * cross(q.v, a);
    return a + q.w * twice + cross(q.v, twice);
}

inline Quat mix(Quat a, Quat b, double share) {
    const double k = dot(a, b) < 0 ? -share : share;
    return unit(Quat{(1 - share) * a.w + k * b.w, (1 - share) * a.v + k * b.v});
}

// The rotation vector of `q`, at most half a turn long.
inline Vec log(Quat q) {
    const double sine = norm(q.v);
    return sine > 0 ? (2 * std::atan(sine / q.w) / sine) * q.v : Vec{};
}

// The turn about the vertical that takes `from` nearest to `to`.
inline double heading_between(Quat from, Quat to) {
    const Quat d = to * inverse(from);
    return wrap(2 * std::atan2(d.v.z, d.w));
}

constexpr Quat NO_QUAT{NOTHING, NO_VEC};

}  // namespace myokin
