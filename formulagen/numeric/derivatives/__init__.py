"""Derivatives of any function, with an error estimate and no step to choose.

Taylor arithmetic comes first:

    public, problem, estimate    check the input, and report the result
    choosing                     leaves to the stencils what Taylor arithmetic cannot do well
    taylor                       takes the series, in blocks of points or of directions
    confirming                   checks a series against plain calls
    expansion, loops             call f on Taylor numbers, and watch its branches

The stencils take derivatives along `lines`. A trial applies one stencil at one radius, which is its
step, and fits a series through the samples. The last terms of that series measure the noise and the
truncation error, and the next radius balances the two:

    bulk, partials               choose the lines: one for each point, axis or pair of axes
    methods                      tries complex steps (complex_step), then plain complex numbers,
                                 then real differences (differences, quantisation)
    tasks, search                make trials in rounds; control and selection choose each radius
    trial, noise, rescaling      turn the samples at one radius into a derivative and its error
    stencils                     the generated stencils, with the series through their samples
    sampling, calling            evaluate f

Thresholds whose comment gives no derivation are empirical.
"""

from .estimate import Estimate
from .public import derivative, gradient, hessian, jacobian

__all__ = ["Estimate", "derivative", "gradient", "hessian", "jacobian"]
