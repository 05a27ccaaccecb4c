"""The searches. Each gets its arcs from a `View`, works in a `Scratch`, and ends with an `Outcome`.

Between two nodes: `breadth_first`, `dijkstra` and `shared`, which `task` starts. They usually skip the hubs:
the labels know every shortest path that holds one, so only a shorter path that avoids them is left to find.
A search that runs out of budget still proves that no such path is shorter than the depth it reached.

From one node: `outward`, closest first, and `all_nodes` for many hops at once. From a set: `inward`.
"""
