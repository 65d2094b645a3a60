"""A filter's steps and its traced model as C source.

`recorder` runs the steps of `runtime.filters` on `values` that print themselves into `code`, and
`functions` prints the model's graph. `library` and `export` lay the result out with templates/c.
"""
