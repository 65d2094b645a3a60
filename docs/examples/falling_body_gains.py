"""How much more accurate complex DD2 is than DD2 on the falling body, at h² = 2.

The two filters are compared on the runs that both survive. DD2 diverges on the hardest runs, so
its survivors against all the runs of the other filter would flatter it.
"""

import numpy as np
import pandas as pd
from falling_body import SUBSTEPS, fall, make, survived, transition

from formulagen.generated import cdd2, dd2


def gains(real, rotated, truth):
    """Per cent of DD2's mean absolute error that complex DD2 saves, with its standard error."""
    alive = [survived(x, truth) for x in (real, rotated)]
    before, after = (np.abs(x - truth)[alive[0] & alive[1]].mean(axis=1) for x in (real, rotated))
    saved = 100 * (before - after) / before.mean(axis=0)
    mean, error = saved.mean(axis=0), saved.std(axis=0) / np.sqrt(len(saved))
    return {
        "dd2 diverged": np.sum(~alive[0]),
        "cdd2 diverged": np.sum(~alive[1]),
        "altitude": mean[0],
        "altitude ±": error[0],
        "speed": mean[1],
        "speed ±": error[1],
    }


def main(runs=5000, substeps=(1, SUBSTEPS), noises=(1e4, 2e4)):
    rows = []
    for R in noises:
        for steps in substeps:
            f = transition(steps)
            truth, zs = fall(runs, R, f)
            both = (make(module, R, f, interval=np.sqrt(2)).run(zs).x for module in (dd2, cdd2))
            rows.append({"R": R, "steps a second": steps} | gains(*both, truth))
    table = pd.DataFrame(rows)
    print(table.round(2).to_string(index=False))
    return table


if __name__ == "__main__":
    main()
