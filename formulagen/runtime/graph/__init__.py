"""A numpy function recorded as an expression graph, and that graph's derivatives."""

from .expression import Expression
from .nodes import Graph, Node, ordered

__all__ = ["Expression", "Graph", "Node", "ordered"]
