"""Distances in a graph, compiled."""

from typing import Any

from loadside.basics.compiler import kernel


@kernel
def search(start: Any, neighbour: Any, sources: Any, distances: Any, queue: Any) -> None:
    """Search breadth first from each source. SciPy would keep a heap, at ten times the cost."""
    for row in range(len(sources)):
        distance = distances[row]
        for load in range(len(distance)):
            distance[load] = -1
        distance[sources[row]] = 0
        queue[0] = sources[row]
        done, found = 0, 1
        while done < found:
            load = queue[done]
            for link in range(start[load], start[load + 1]):
                other = neighbour[link]
                if distance[other] < 0:
                    distance[other] = distance[load] + 1
                    queue[found] = other
                    found += 1
            done += 1
