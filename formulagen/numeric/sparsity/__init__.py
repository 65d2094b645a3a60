"""Sparse Jacobians and Hessians. Importing any file of this folder loads scipy.sparse.

colouring     groups the columns that one direction can serve
dependence    reads the patterns from a graph
"""
