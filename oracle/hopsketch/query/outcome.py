"""How a search, or one step of it, ended."""

from enum import IntEnum


class Outcome(IntEnum):
    DONE = 0
    MET = 1  # a search from one end reached the search from the other
    OUT_OF_BUDGET = 2
    QUEUE_FULL = 3  # call again with a larger queue
    DAMAGED = 4  # the stored graph contradicts itself
    TOO_LONG = 5  # a repair found a distance that a record has too few bytes for


# In place of bounds, which are never negative
DAMAGED_BOUND = -1  # as the lower one: its search ended with `Outcome.DAMAGED`
MISSING = -2  # as both: one of the two nodes is unknown
