"""A function traced once, so that its derivatives cost microseconds inside a loop.

function    `prepare`: checks the input, and keeps a trace for each form of the arguments
problem     plain calls of the function
snapshot    notices that a global, a closure or an object has changed
traced      one trace, held against those calls
solvers     recognises an iteration, whose trace cannot be trusted
routines    one kind of result, such as the gradient, with its buffers
outputs     the nodes that a routine computes
runners     runs those nodes as straight C, as a tape, or in Python
adaptive    the same results from `numeric.derivatives`, wherever the trace cannot give them
"""
