"""The search of an unweighted graph for a run of pairs that have one end in common.

`breadth_first` grows a ball around each end of a pair. Here the common end's ball is kept from one pair to
the next. It grows by a level only once the other ends have done as much work, since it last grew, as that
level will take. So a short run costs little more than its pairs would alone. In a long one the ball gets so
large that most other ends lie inside it, or one arc away.

Invariant, between turns: the ball holds exactly the nodes within its radius, the other front those within its
own, and no node is in both. So no path is shorter than `depth`, the two radii plus one.

What a pair leaves of its budget is saved to grow the ball, so a run scans no more than all its budgets.
"""

from hopsketch.native.bits import widen
from hopsketch.native.jit import callback, inline
from hopsketch.native.memory import Address, Pointer, as_u8, as_u32
from hopsketch.query.outcome import DAMAGED_BOUND, Outcome
from hopsketch.query.scratch import (
    Front,
    Scratch,
    Search,
    SharedBall,
    front_at,
    scratch_at,
    search_at,
    shared_ball_at,
)
from hopsketch.query.search.levels import scan_level, start_front
from hopsketch.query.search.task import ALONE, StopAt, adjacency_of, is_open
from hopsketch.query.view import view_at
from hopsketch.storage.graph import graph_at
from hopsketch.storage.record import IN, INFINITY

LEAST_BUDGET = 10_000  # under a smaller one, a pair gets just the search that it would get alone


@inline
def side_to_share(side: int, stop: StopAt) -> int:
    """For pairs with a common source (`OUT`) or target (`IN`). The kernel must end with `drop_ball`."""
    return side if stop.budget >= LEAST_BUDGET else ALONE


@inline
def drop_ball(scratch: Scratch) -> None:
    ball = shared_ball_at(scratch.shared_ball)
    front = front_at(ball.front)
    for slot in range(front.tail):
        as_u32(ball.levels)[as_u32(front.visited)[slot]] = 0
    front.tail = 0


@callback
def shared_search(address: Address) -> None:
    task = search_at(address)
    scratch, budget, outcome = scratch_at(task.scratch), task.arcs_left, Outcome.DONE
    ball = shared_ball_at(scratch.shared_ball)
    kept, levels = front_at(ball.front), as_u32(ball.levels)
    common, end = (task.target, task.source) if task.shared_side == IN else (task.source, task.target)
    if not kept.tail or kept.side != task.shared_side or as_u32(kept.visited)[0] != common:
        drop_ball(scratch)
        start_front(kept, levels, common)
        kept.side, ball.radius, ball.saved = task.shared_side, 0, 0
        outcome = _grow(task, ball, budget)
    if levels[end]:
        depth, outcome = widen(levels[end]) - 1, Outcome.MET
    elif outcome == Outcome.DONE:
        depth, outcome = _approach(task, ball, end, budget)
    else:
        depth = 1
    # Past the cutoff, what is known depends on the pairs that came before. The answer must not.
    if outcome == Outcome.MET and depth <= task.cutoff:
        task.upper = min(task.upper, depth)
    elif task.cutoff < graph_at(view_at(task.graph_view).graph).nodes:
        depth = min(depth, task.cutoff + 1)
    task.lower = DAMAGED_BOUND if outcome == Outcome.DAMAGED else depth
    ball.saved = min(ball.saved + task.arcs_left, INFINITY)


@inline
def _approach(task: Search, ball: SharedBall, end: int, budget: int) -> tuple[int, Outcome]:
    """Search from a node outside the ball. Returns the depth that it reached, and how it ended."""
    scratch, kept = scratch_at(task.scratch), front_at(ball.front)
    other, marks = front_at(scratch.forward if kept.side == IN else scratch.backward), as_u8(scratch.marks)
    start_front(other, marks, end)
    depth, outcome = ball.radius + 1, Outcome.DONE
    while outcome == Outcome.DONE and is_open(depth, task.upper, task.cutoff):
        if kept.head == kept.tail or other.head == other.tail:
            depth = INFINITY
            break
        before = task.arcs_left
        outcome = _scan(task, other, as_u32(ball.levels), 0)
        ball.credit += other.tail - other.head
        depth += outcome == Outcome.DONE
        if outcome == Outcome.DONE and is_open(depth, task.upper, task.cutoff):
            ball.credit += before - task.arcs_left  # the nodes of the other front's next level, at most
            if ball.credit >= kept.tail - kept.head:
                outcome = _grow(task, ball, budget)
            else:
                outcome = _scan(task, other, marks, 1)
    for slot in range(other.tail):
        marks[as_u32(other.visited)[slot]] = 0
    return depth, outcome


@inline
def _grow(task: Search, ball: SharedBall, budget: int) -> Outcome:
    """Add a level, paid from the savings first, and then from what is left of this pair's `budget`."""
    scratch = scratch_at(task.scratch)
    own, extra = task.arcs_left, min(ball.saved, task.total - scratch.scanned - budget)
    task.arcs_left += extra
    outcome = _scan(task, front_at(ball.front), as_u32(ball.levels), ball.radius + 2)
    paid = min(own + extra - task.arcs_left, extra)
    task.arcs_left, scratch.scanned = min(task.arcs_left, own), scratch.scanned + paid
    ball.radius, ball.credit, ball.saved = ball.radius + 1, 0, ball.saved - paid
    if outcome != Outcome.DONE:  # part of a level would break the invariant
        drop_ball(scratch)
    return outcome


@inline
def _scan(task: Search, front: Front, marks: Pointer, mark: int) -> Outcome:
    adjacency = adjacency_of(task, front.side)
    outcome, task.arcs_left = scan_level(
        adjacency, task.first_allowed_node, front, marks, mark, task.arcs_left
    )
    return outcome
