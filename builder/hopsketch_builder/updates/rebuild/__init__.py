"""In place of steps 3 and 4: build the index anew from the graph that it stores."""
