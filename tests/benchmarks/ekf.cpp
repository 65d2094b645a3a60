// An EKF written by hand with Eigen's fixed-size matrices, in the plain covariance form.
// The models are those of filters.py. Each function sets only the entries of a Jacobian that vary
// from the identity (F) or from zero (H).

#include <Eigen/Dense>
#include <cmath>

template <int rows, int columns = 1> using Matrix = Eigen::Matrix<double, rows, columns>;
template <int rows, int columns = 1> using View = Eigen::Map<Matrix<rows, columns>>;

constexpr double dt = 0.01, g = 9.81;

struct Pendulum {
    static constexpr int n = 2, m = 1;

    static Matrix<n> f(const Matrix<n> &x, Matrix<n, n> &F)
    {
        F(0, 1) = dt, F(1, 0) = -dt * g * cos(x[0]);
        return {x[0] + dt * x[1], x[1] - dt * g * sin(x[0])};
    }

    static Matrix<m> h(const Matrix<n> &x, Matrix<m, n> &H)
    {
        H(0, 0) = cos(x[0]);
        return Matrix<m>(sin(x[0]));
    }
};

struct Turn {
    static constexpr int n = 5, m = 2;

    static Matrix<n> f(const Matrix<n> &x, Matrix<n, n> &F)
    {
        const double u = x[2], v = x[3], w = x[4], s = sin(w * dt), c = cos(w * dt);
        const double a = s / w, b = (1 - c) / w, da = (c * dt - a) / w, db = (s * dt - b) / w;
        F.block<4, 3>(0, 2) << a, -b, da * u - db * v,
                               b, a, db * u + da * v,
                               c, -s, -dt * (s * u + c * v),
                               s, c, dt * (c * u - s * v);
        return {x[0] + a * u - b * v, x[1] + b * u + a * v, c * u - s * v, s * u + c * v, w};
    }

    static Matrix<m> h(const Matrix<n> &x, Matrix<m, n> &H)
    {
        const double squared = x[0] * x[0] + x[1] * x[1], range = sqrt(squared);
        H.leftCols<2>() << x[0] / range, x[1] / range, -x[1] / squared, x[0] / squared;
        return {range, atan2(x[1], x[0])};
    }
};

struct Navigator {
    static constexpr int n = 15, m = 6;

    static Matrix<n> f(const Matrix<n> &x, Matrix<n, n> &F)
    {
        const double sr = sin(x[6]), sp = sin(x[7]), sy = sin(x[8]);
        const double cr = cos(x[6]), cp = cos(x[7]), cy = cos(x[8]), secant = 1 / cp;
        const double tangent = sp * secant;
        Matrix<3, 3> C, E;
        C << cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr,
             sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr,
             -sp, cp * sr, cp * cr;
        E << 1, sr * tangent, cr * tangent, 0, cr, -sr, 0, sr * secant, cr * secant;
        const Matrix<3> rates = E * (Matrix<3>(0, 0, 0.1) - x.segment<3>(9));
        const Matrix<3> force = C * (Matrix<3>(0.1, 0.5, g) - x.tail<3>());

        F.block<3, 3>(0, 3).diagonal().setConstant(dt);
        F.block<3, 1>(3, 6) = dt * C.col(0).cross(force);
        F.block<3, 1>(3, 7) = dt * Matrix<3>(-sy, cy, 0).cross(force);
        F.block<2, 1>(3, 8) << -dt * force[1], dt * force[0];
        F.block<3, 3>(3, 12) = -dt * C;
        F.block<3, 2>(6, 6) << 1 + dt * rates[1] * tangent, dt * rates[2] * secant,
                               -dt * rates[2] * cp, 1,
                               dt * rates[1] * secant, dt * rates[2] * tangent;
        F.block<3, 3>(6, 9) = -dt * E;

        Matrix<n> y = x;
        y.head<3>() += dt * x.segment<3>(3);
        y.segment<3>(3) += dt * (force - Matrix<3>(0, 0, g));
        y.segment<3>(6) += dt * rates;
        return y;
    }

    static Matrix<m> h(const Matrix<n> &x, Matrix<m, n> &H)
    {
        H.diagonal().setOnes();
        return x.head<m>();
    }
};

// `given` holds x0, P0, Q and R. Stores each x and P, and returns the log-likelihood.
template <class Model> double run(int rows, double *zs, double *given, double *xs, double *Ps)
{
    constexpr int n = Model::n, m = Model::m;
    Matrix<n> x = View<n>(given);
    Matrix<n, n> P = View<n, n>(given + n), F = Matrix<n, n>::Identity();
    Matrix<m, n> H = Matrix<m, n>::Zero();
    const Matrix<n, n> Q = View<n, n>(given + n + n * n);
    const Matrix<m, m> R = View<m, m>(given + n + 2 * n * n);
    double energy = rows * m * log(2 * M_PI);
    for (int k = 0; k < rows; k++) {
        x = Model::f(x, F);
        P = F * P * F.transpose() + Q;

        const Matrix<m> innovation = View<m>(zs + k * m) - Model::h(x, H);
        const Matrix<n, m> cross = P * H.transpose();
        const Matrix<m, m> S = H * cross + R;
        Matrix<m, m> inverse;
        if constexpr (m <= 4) { // Eigen has closed forms for these
            inverse = S.inverse();
            energy += log(S.determinant());
        } else {
            const Eigen::LLT<Matrix<m, m>> factor(S);
            inverse = factor.solve(Matrix<m, m>::Identity());
            energy += 2 * log(factor.matrixLLT().diagonal().prod());
        }
        const Matrix<n, m> gain = cross * inverse;
        energy += innovation.dot(inverse * innovation);
        x += gain * innovation;
        P.noalias() -= gain * cross.transpose();
        P = (0.5 * (P + P.transpose())).eval();

        View<n>(xs + k * n) = x;
        View<n, n>(Ps + k * n * n) = P;
    }
    return -energy / 2;
}

extern "C" double ekf(int states, int rows, double *zs, double *given, double *xs, double *Ps)
{
    const auto chosen = states == 2 ? run<Pendulum> : states == 5 ? run<Turn> : run<Navigator>;
    return chosen(rows, zs, given, xs, Ps);
}
