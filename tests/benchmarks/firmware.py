"""Instructions and stack of an exported navigator on a Cortex-M4F, counted in an emulator.

It needs arm-none-eabi-gcc with newlib, and unicorn. The counts do not depend on the host.
"""

import bisect
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import unicorn
from unicorn import arm_const as arm

import formulagen as fg
from formulagen import rotations
from formulagen.generated import ekf

CORTEX_M4F = ["-mcpu=cortex-m4", "-mthumb", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard"]
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Wdouble-promotion", "-Werror"]
MEMORY = 1 << 20
MAIN = """
#include "nav.h"

nav_filter filter;
int failed;

void predict(void)
{
    static const REAL force[] = {0.1f, 0.5f, 9.8f}, rate[] = {0.01f, -0.02f, 0.1f};
    failed |= nav_predict(&filter, 0.01f, force, rate);
}

void update(void)
{
    static const REAL fix[] = {0.5f, -0.3f, 0.2f};
    failed |= nav_update_gnss(&filter, fix, 0);
}

void start(void)
{
    nav_init(&filter);
}
"""


def navigator():
    """Position, velocity, a quaternion and the IMU's biases: 16 numbers with an error of 15."""

    def f(x, dt, force, rate):
        acceleration = rotations.rotate(x[6:10], force - x[10:13]) - [0, 0, 9.81]
        q = rotations.multiply(x[6:10], rotations.exp((rate - x[13:]) * dt))
        return np.r_[x[:3] + dt * x[3:6], x[3:6] + dt * acceleration, q, x[10:]]

    def Q(dt):
        return dt * np.repeat([1e-6, 1e-4, 1e-6, 1e-8, 1e-10], 3)

    x0, P0 = np.r_[0, 0, 0, 10, 0, 0, 1, np.zeros(9)], np.repeat([4, 0.1, 1e-4, 1e-3, 1e-6], 3)
    sensors = {"gnss": ekf.Sensor(lambda x: x[:3], 2.25)}
    return ekf.Filter(f, Q=Q, x0=x0, P0=P0, state_quaternions=[6], sensors=sensors)


def tool(name, *arguments, cwd):
    return subprocess.check_output([f"arm-none-eabi-{name}", *arguments], cwd=cwd, text=True)


class Board:
    def __init__(self, folder, precision, level):
        real = "-DREAL=float" if precision == "float32" else "-DREAL=double"
        (folder / "main.c").write_text(MAIN)
        tool("gcc", *CORTEX_M4F, *STRICT, level, "-c", "nav.c", cwd=folder)
        self.needs = tool("nm", "-u", "nav.o", cwd=folder).split()[1::2]
        self.code = int(tool("size", "nav.o", cwd=folder).split()[6])
        link = ["-nostartfiles", "--specs=nano.specs", "-Wl,-e,start", "-lm", "-o", "main.elf"]
        tool("gcc", *CORTEX_M4F, real, "main.c", "nav.o", *link, cwd=folder)
        tool("objcopy", "-O", "binary", "main.elf", "main.bin", cwd=folder)
        lines = tool("nm", "-n", "--defined-only", "main.elf", cwd=folder).splitlines()
        self.symbols = [(int(line.split()[0], 16), *line.split()[1:]) for line in lines]
        self.places = {name: at for at, kind, name in self.symbols if kind.isupper()}

        self.cpu = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS)
        self.cpu.ctl_set_cpu_model(arm.UC_CPU_ARM_CORTEX_M4)
        self.cpu.mem_map(0, MEMORY)
        self.cpu.mem_write(0x8000, (folder / "main.bin").read_bytes())  # the linker's default
        self.call("start")

    def call(self, name):
        self.cpu.reg_write(arm.UC_ARM_REG_SP, MEMORY)
        self.cpu.reg_write(arm.UC_ARM_REG_LR, 0x101)
        self.cpu.emu_start(self.places[name] | 1, 0x100)
        assert not any(self.cpu.mem_read(self.places["failed"], 4))

    def measure(self, name):
        """The instructions in each C function, and the bytes of stack."""
        visits, lowest = Counter(), [MEMORY]

        def step(cpu, address, size, _):
            visits[address] += 1
            lowest[0] = min(lowest[0], cpu.reg_read(arm.UC_ARM_REG_SP))

        hook = self.cpu.hook_add(unicorn.UC_HOOK_CODE, step)
        self.cpu.ctl_flush_tb()
        self.call(name)
        self.cpu.hook_del(hook)
        counts, starts = Counter(), [symbol[0] for symbol in self.symbols]
        for address, count in visits.items():
            counts[self.symbols[bisect.bisect(starts, address) - 1][2]] += count
        return counts, MEMORY - lowest[0]

    def state(self, precision):
        size = 16 * np.dtype(precision).itemsize
        return np.frombuffer(self.cpu.mem_read(self.places["filter"], size), precision)


def settled(folder, precision, level):
    """After a few rows, when the factor has filled in."""
    board = Board(folder, precision, level)
    for _ in range(5):
        board.call("predict")
        board.call("update")
    return board


def main():
    for precision in "float32", "float64":
        with tempfile.TemporaryDirectory() as name:
            fg.export(navigator(), name, "nav", precision, {"force": 3, "rate": 3})
            for level in ("-O2", "-Os") if precision == "float32" else ("-O2",):
                board = settled(Path(name), precision, level)
                for step in "predict", "update":
                    counts, stack = board.measure(step)
                    print(
                        f"{precision} {level} {step:8}{counts.total():9,} instructions, "
                        f"{stack:6,} bytes of stack, {board.code:6,} bytes of code"
                    )
                    if "--profile" in sys.argv:
                        print("   ", *(f"{name} {count}" for name, count in counts.most_common(8)))


if __name__ == "__main__":
    main()
