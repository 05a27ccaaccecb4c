"""Read a graph, and give back plain Python values to compare."""

from dataclasses import dataclass

from hopsketch_builder.progress import Progress
from hopsketch_builder.read import read_graph


class Notes(Progress):
    def __init__(self):
        self.lines = []

    def note(self, text):
        self.lines.append(text)


@dataclass
class Result:
    nodes: list
    edges: list  # (source, target) or (source, target, weight), in the order read
    directed: bool
    notes: str


def plain(graph, notes=""):
    names = graph.names.to_pylist()
    columns = [[names[node] for node in ends] for ends in (graph.sources, graph.targets)]
    if graph.weights is not None:
        columns.append(graph.weights.tolist())
    return Result(names, list(zip(*columns, strict=True)), graph.directed, notes)


def read(source, **options):
    notes = Notes()
    graph = read_graph(source, progress=notes, **options)
    return plain(graph, "\n".join(notes.lines))
