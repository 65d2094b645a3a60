"""Write imu.csv and gnss.csv: half a minute of a car's slalom, simulated."""

import numpy as np

from formulagen import rotations

RATE, START = 10, 1_700_000_000  # of the IMU, in Hz; in seconds since 1970
UP = np.array([0, 0, 1])
rng = np.random.default_rng(0)


def motion(t):
    """The position, the acceleration, the heading and its rate."""
    north, speed, acceleration = 20 * np.sin(t / 4), 5 * np.cos(t / 4), -1.25 * np.sin(t / 4)
    heading, turn = np.arctan2(speed, 10), 10 * acceleration / (100 + speed**2)
    return np.c_[10 * t, north, 0 * t], np.outer(acceleration, [0, 1, 0]), heading, turn


def save(name, header, t, values):
    formats = ["%.2f"] + ["%.4f"] * values.shape[1]
    np.savetxt(name, np.c_[START + t, values], formats, ",", header=header, comments="")


# Each row of the IMU describes the interval that ends at its time.
t = np.arange(30 * RATE + 1) / RATE
_, acceleration, heading, turn = motion(t - 0.5 / RATE)
force = rotations.rotate(rotations.exp(np.outer(-heading, UP)), acceleration + 9.81 * UP)
accel = rng.normal(force, 0.2 * RATE**0.5)
gyro = rng.normal(np.outer(turn, UP), 0.001 * RATE**0.5)
save("imu.csv", "t,ax,ay,az,gx,gy,gz", t, np.c_[accel, gyro])

# The receiver has its own clock and runs for longer. Its noise has heavy tails, and a scale that is
# 1.5 times the sigma that it reports.
t = np.arange(-2, 32, 0.25) + 0.13
sigma = 0.5 + 0.2 * np.sin(t / 4)[:, None]
fixes = motion(t)[0] + 1.5 * sigma * rng.standard_t(4, (len(t), 3))
save("gnss.csv", "t,east,north,up,sigma", t, np.c_[fixes, sigma])
