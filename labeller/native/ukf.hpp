// The unscented Kalman filter of El-Gohary & McNames (2012): an arm on a fixed shoulder, seen by two 6-axis IMUs.
//
// Its state is five angles with their rates and accelerations. The shoulder's three are a small turn in the trunk's
// frame, added to a quaternion, so there is no gimbal lock. Six more states are the gyroscopes' biases.
#pragma once

#include "arm.hpp"

namespace myokin {

class Ukf {
  public:
    // In the segments' frames: shoulder to sensor, shoulder to elbow, elbow to sensor, and the elbow's two axes.
    struct Build {
        Vec upper, elbow, lower, flexion, pronation;
        double misfit;
    };

    explicit Ukf(const Build &build) : build_(build) {}

    void start(Quat upper, double flexion, double pronation) {
        upper_ = upper;
        for (int a = 0; a < N; a++) {
            std::fill(p_[a], p_[a] + N, x_[a] = 0);
            p_[a][a] = square(a < RATE ? 3 * DEGREE : a < ACCELERATION ? 1.5 : a < BIAS ? 5 : 0.15 * DEGREE);
        }
        x_[3] = flexion, x_[4] = pronation;
    }

    // `felt` is the specific force and the rate of the upper arm, then of the forearm. False if the filter broke down.
    bool step(double dt, const double *felt) {
        predict(dt);
        double root[N][N], seen[2 * N][M], mean[M] = {};
        if (!cholesky(p_, root)) return false;
        for (int k = 0; k < 2 * N; k++) {
            double point[N];
            for (int a = 0; a < N; a++) point[a] = x_[a] + (k % 2 ? -SPREAD : SPREAD) * root[a][k / 2];
            observe(point, seen[k]);
            for (int m = 0; m < M; m++) mean[m] += seen[k][m] / (2 * N);
        }
        double total[M][M] = {}, cross_[N][M] = {}, lower[M][M], surprise[M];
        for (int k = 0; k < 2 * N; k++) {
            for (int m = 0; m < M; m++) seen[k][m] -= mean[m];
            for (int m = 0; m < M; m++)
                for (int n = 0; n < M; n++) total[m][n] += seen[k][m] * seen[k][n] / (2 * N);
            for (int a = k / 2; a < N; a++)
                for (int m = 0; m < M; m++)
                    cross_[a][m] += (k % 2 ? -SPREAD : SPREAD) * root[a][k / 2] * seen[k][m] / (2 * N);
        }
        // An elbow that strays from the model's makes the forearm's rate stray in proportion.
        const double strays = 2 * build_.misfit * (norm(vec_at(felt + 3)) + norm(vec_at(felt + 9)));
        // A lever arm that is a little off matters as much as the arm accelerates.
        const double swung = 0.3 * (norm(vec_at(x_ + ACCELERATION)) + dot(vec_at(x_ + RATE), vec_at(x_ + RATE)));
        for (int m = 0; m < M; m++) {
            total[m][m] += m % 6 < 3 ? 1.0 + square(0.15 * swung) : square(0.01) + (m > 6 ? square(strays) : 0);
            surprise[m] = felt[m] - mean[m];
        }
        if (!cholesky(total, lower)) return false;
        whiten(lower, surprise);
        for (int a = 0; a < N; a++) whiten(lower, cross_[a]);
        for (int a = 0; a < N; a++) {
            for (int m = 0; m < M; m++) x_[a] += cross_[a][m] * surprise[m];
            for (int b = 0; b <= a; b++) {
                for (int m = 0; m < M; m++) p_[a][b] -= cross_[a][m] * cross_[b][m];
                p_[b][a] = p_[a][b];
            }
        }
        upper_ = unit(turn(vec_at(x_)) * upper_);
        put(x_, Vec{});
        return std::isfinite(upper_.w + x_[3] + x_[4]);
    }

    Quat upper() const { return upper_; }
    Quat elbow() const { return about(build_.flexion, x_[3]) * about(build_.pronation, x_[4]); }

  private:
    enum { RATE = 5, ACCELERATION = 10, BIAS = 15, N = 21, M = 12 };
    static constexpr double SPREAD = 4.58257569495584;  // √N: 2N points of equal weight
    static constexpr double JERK = 3000, BRISK = 180 * DEGREE, BIAS_WALK = 0.004 * DEGREE;

    static Quat turn(Vec v) { return norm(v) > 0 ? about(unit(v), norm(v)) : Quat{}; }

    template <int S> static bool cholesky(const double (&a)[S][S], double (&root)[S][S]) {
        for (int i = 0; i < S; i++) {
            for (int j = 0; j < S; j++) {
                double sum = a[i][j];
                for (int k = 0; k < j && j <= i; k++) sum -= root[i][k] * root[j][k];
                if (j == i && !(sum > 0)) return false;
                root[i][j] = j > i ? 0 : j == i ? std::sqrt(sum) : sum / root[j][j];
            }
        }
        return true;
    }

    static void whiten(const double (&lower)[M][M], double *v) {
        for (int m = 0; m < M; m++) {
            for (int k = 0; k < m; k++) v[m] -= lower[m][k] * v[k];
            v[m] /= lower[m][m];
        }
    }

    // Adds `gain` times the state `from` to the state `to`, in the covariance.
    void feed(int to, int from, double gain) {
        for (int k = 0; k < N; k++) p_[to][k] += gain * p_[from][k];
        for (int k = 0; k < N; k++) p_[k][to] += gain * p_[k][from];
    }

    void predict(double dt) {
        double moved[5];
        for (int a = 0; a < 5; a++) moved[a] = (x_[RATE + a] + x_[ACCELERATION + a] * dt / 2) * dt;
        upper_ = upper_ * turn(vec_at(moved));
        const Vec axes[3] = {upper_ * Vec{1, 0, 0}, upper_ * Vec{0, 1, 0}, upper_ * Vec{0, 0, 1}};
        for (int a = 0; a < 5; a++) {
            for (int b = a < 3 ? 0 : a; b < (a < 3 ? 3 : a + 1); b++) {
                const double gain = a < 3 ? axes[b][a] * dt : dt;
                feed(a, RATE + b, gain), feed(a, ACCELERATION + b, gain * dt / 2);
            }
            if (a >= 3) x_[a] += moved[a];
            p_[a][a] += dt * square(0.003 * norm(vec_at(x_ + RATE)) + 2e-4);  // the gyroscopes' error of scale
        }
        // A movement made k times as fast has k³ times the jerk, so brisk ones need more than the paper's constant.
        const double brisk = (norm(vec_at(x_ + RATE)) + std::hypot(x_[RATE + 3], x_[RATE + 4])) / BRISK;
        for (int a = 0; a < 5; a++) {
            x_[RATE + a] += x_[ACCELERATION + a] * dt;
            feed(RATE + a, ACCELERATION + a, dt);
            p_[ACCELERATION + a][ACCELERATION + a] += JERK * (1 + square(square(brisk))) * dt;
        }
        for (int a = BIAS; a < N; a++) p_[a][a] += square(BIAS_WALK) * dt;
        // Nothing observes the heading. Its variance is held down, lest the sigma points spread round the circle.
        if (const double excess = p_[1][1] / square(6 * DEGREE); excess > 1) feed(1, 1, 1 / std::sqrt(excess) - 1);
    }

    // Newton-Euler, in the upper arm's frame.
    void observe(const double *x, double *out) const {
        const auto point = [](Vec rate, Vec push, Vec r) { return cross(push, r) + cross(rate, cross(rate, r)); };
        const Vec rate = vec_at(x + RATE), push = vec_at(x + ACCELERATION);
        const Vec up = inverse(turn(vec_at(x)) * upper_) * Vec{0, GRAVITY, 0};
        const Quat bend = about(build_.flexion, x[3]), joint = bend * about(build_.pronation, x[4]);
        const Vec u = build_.flexion, v = bend * build_.pronation;
        const Vec ulna = rate + x[RATE + 3] * u, rate2 = ulna + x[RATE + 4] * v;
        const Vec push2 = push + x[ACCELERATION + 3] * u + x[ACCELERATION + 4] * v + x[RATE + 3] * cross(rate, u) +
                          x[RATE + 4] * cross(ulna, v);
        put(out, up + point(rate, push, build_.upper));
        put(out + 3, rate + vec_at(x + BIAS));
        put(out + 6,
            inverse(joint) * (up + point(rate, push, build_.elbow) + point(rate2, push2, joint * build_.lower)));
        put(out + 9, inverse(joint) * rate2 + vec_at(x + BIAS + 3));
    }

    Build build_;
    Quat upper_;
    double x_[N] = {}, p_[N][N] = {};
};

}  // namespace myokin
