"""The neighbourhood function of a graph and of each node, estimated with mergeable counters."""

from hopsketch_builder.neighborhood.curves import Neighborhood, measure, stored_curves

__all__ = ["Neighborhood", "measure", "stored_curves"]
