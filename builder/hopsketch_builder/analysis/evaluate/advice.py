"""Choose among the indexes that were tried, and say in sentences what the chosen one gives."""

from hopsketch.amounts import file_size, percent
from hopsketch_builder.analysis.evaluate.experiments import Row
from hopsketch_builder.analysis.evaluate.indexes import LARGE_BUDGET

_AS_FAST = 2  # times the fastest mean search, which is then also given a few microseconds for noise
_NOISE_MICROSECONDS = 5
_AS_RIGHT = 0.001
_DEFAULT_DISCOUNT = 0.9  # another index must be a tenth smaller than the default to beat it


def typical(row: Row) -> Row:
    """A row's figures for uniform pairs or, where none of those had a path, for the protocol's."""
    return dict(row["uniform"] or row["protocol"])


def flags(row: Row) -> str:
    more = f" --repetitions {row['repetitions']}" if row["repetitions"] > 1 else ""
    return f"--hubs {row['hubs']}{more}"


def strategy(row: Row) -> str:
    """How an index finds its answers."""
    if row["complete"]:
        return "complete labels"
    if row["landmarks"]:
        return "labels and landmarks" if row["label_entries"] else "landmarks"
    return "labels and search" if row["label_entries"] else "plain search"


def _surest_by_size(rows: list[Row]) -> list[Row]:
    most_proved = max(row["search_proved"] for row in rows)
    sure = [row for row in rows if row["search_proved"] == most_proved]
    return sorted(sure, key=lambda row: row["bytes"] * (_DEFAULT_DISCOUNT if row["hubs"] == "auto" else 1))


def choose(rows: list[Row]) -> Row:
    """What counts, in order: distances proved, their speed, how often /bounds is right, and size.

    Complete labels prove every distance. Another index is known to prove only those that were sampled.
    """
    sure = _surest_by_size([row for row in rows if row["complete"]] or rows)
    limit = _AS_FAST * min(row["search_microseconds"] for row in sure) + _NOISE_MICROSECONDS
    fast = [row for row in sure if row["search_microseconds"] <= limit]
    most_right = max(typical(row)["right"] for row in fast)
    return next(row for row in fast if typical(row)["right"] >= most_right - _AS_RIGHT)


def advise(rows: list[Row]) -> list[str]:
    if wrong := sum(row["false_bounds"] for row in rows):
        return [f"{wrong:,} answers had a false bound. That is a bug in hopsketch: please report it."]
    best, smallest = choose(rows), _surest_by_size(rows)[0]
    advice = [
        f"Build with {flags(best)}{' (the default)' * (best['hubs'] == 'auto')}: {_outcome(best)}",
        _method(best),
    ]
    if best["search_proved"] < 1:
        advice.append(_remedy(best))
    if not best["complete"]:
        right = typical(best)["right"]
        advice.append(
            f"/bounds skips the search, and its upper bound is the true distance for {percent(right)} of "
            f"pairs.{' Ask /distance instead, and do not build with --no-graph.' * (right < 0.95)}"
        )
    if smallest["bytes"] < 0.8 * best["bytes"]:
        advice.append(f"To save space, {flags(smallest)}: {_outcome(smallest)}")
    return advice


def _outcome(row: Row) -> str:
    return (
        f"the index takes {file_size(row['bytes'])}, and /distance proves {percent(row['search_proved'])} "
        f"of distances, in {row['search_microseconds']:,.1f} microseconds on average."
    )


def _method(row: Row) -> str:
    entries = f"{row['label_entries']:,.0f} entries per node"
    if row["complete"]:
        return (
            f"Its labels are complete, at {entries}, so every answer is proved without a search. "
            "If you need only distances, --no-graph makes it smaller."
        )
    labels = f"Its labels stop at {entries}" if row["label_entries"] else "It has no labels"
    if row["landmarks"]:
        return (
            f"{labels}, because complete ones would cost too much. "
            f"Each query searches the graph, guided by {row['landmarks']} landmarks."
        )
    return f"{labels}, so /distance searches the graph to prove an answer."


def _remedy(row: Row) -> str:
    if row["hubs"] != "auto":
        return "Some searches ran out of budget. Try more hubs, or give queries a larger budget."
    if budget := row["budget_needed"]:
        return f"Some searches ran out of budget. To prove them, use serve --default-budget {budget}."
    return (
        f"Some searches ran out of budget, and even {LARGE_BUDGET:,} was too little. "
        "Their lower and upper bounds still hold."
    )
