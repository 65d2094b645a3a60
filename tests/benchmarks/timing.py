"""Timing for the benchmark scripts, which print ratios to a peer measured in the same run."""

import time

import numpy as np


def best_time(work, repeats=5):
    """The least CPU time of several runs, in seconds."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def best_times(*works, seconds=2.0):
    """The least CPU time of each. They take turns, so that all meet the same load."""
    rounds = []
    while np.sum(rounds) < seconds:
        rounds.append([best_time(work, 1) for work in works])
    return np.min(rounds, axis=0)


def digits(found, exact):
    """Correct digits, relative to the largest exact entry."""
    error = np.max(np.abs(np.asarray(found) - exact)) / np.max(np.abs(exact))
    return -np.log10(max(error, 1e-17))


def compare(label, ours, peer, peer_name, repeats=5):
    mine, theirs = best_time(ours, repeats), best_time(peer, max(1, repeats // 2))
    print(
        f"{label}: {1e3 * mine:.1f} ms; {peer_name} {1e3 * theirs:.1f} ms; "
        f"ratio {theirs / mine:.2f}"
    )
