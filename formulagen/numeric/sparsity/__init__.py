"""Sparse Jacobians and Hessians. Any file of this folder may load scipy.sparse.

From the user's call inward:

    matrices                 chooses the pattern and the method, and reports the result
    patterns                 reads a given pattern
    tracing, detection       trace f along the path of x, and along the other sides of its branches
    dependence               reads a pattern from a graph
    probing                  finds the pattern of a black box
    colouring                groups the columns that one direction can serve
    series, replay           the entries by Taylor arithmetic
    differences              the entries by stencils
    checking                 tests the result along a random direction
"""
