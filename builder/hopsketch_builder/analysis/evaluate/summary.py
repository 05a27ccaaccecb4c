"""A report's headline figures as sentences and a table, for the terminal and for the HTML page."""

import textwrap

from hopsketch.amounts import counted, file_size, percent
from hopsketch_builder.analysis.evaluate.advice import flags, typical
from hopsketch_builder.analysis.evaluate.experiments import PAPER_K, Row
from hopsketch_builder.analysis.evaluate.indexes import SEARCHED_PAIRS

_WIDTH = 80


def introduction(report: Row) -> str:
    kind = (
        f"{'directed' if report['directed'] else 'undirected'}, {'' if report['weighted'] else 'un'}weighted"
    )
    return f"The graph is {kind}: {counted(report['nodes'], 'node')} and {counted(report['edges'], 'edge')}."


def index_table(report: Row) -> list[list[str]]:
    """Two rows of headings, then one for each index."""
    rows = [
        ["", "", "build", "/distance", "time", "/bounds"],
        ["build options", "size", "s", "proved", "µs", "right"],
    ]
    for row in report["indexes"]:
        rows.append(
            [
                flags(row),
                file_size(row["bytes"]),
                f"{row['build_seconds']:,.1f}",
                percent(row["search_proved"]),
                f"{row['search_microseconds']:,.1f}",
                percent(typical(row)["right"]),
            ]
        )
    return rows


def table_note(report: Row) -> str:
    pairs = report["sample"]["uniform_connected"] or report["sample"]["protocol_pairs"]
    searched = f" ({SEARCHED_PAIRS:,} for /distance)" if pairs > SEARCHED_PAIRS else ""
    return (
        f"Each index was built and tested on {pairs:,} random pairs that have a path{searched}. "
        "Proved: the lower and upper bounds meet. Right: the upper bound is the true distance. "
        "Times are per pair in a batch, without HTTP."
    )


def far_end(report: Row) -> Row:
    """The k = 1 row of the greatest distance that at least a tenth of the sampled nodes have."""
    rows = [row for row in report["by_distance"] if row["k"] == 1]
    enough = max(row["targets"] for row in rows) / 10
    return dict(next(row for row in reversed(rows) if row["targets"] >= enough))


def findings(report: Row) -> list[str]:
    """What the paper's estimators do on the protocol pairs."""
    far, by_k = far_end(report), report["by_repetitions"]
    lines = [f"k=1, at the far distance {far['distance']:,g}: {_ratios(far)}"]
    for row in by_k[:: max(len(by_k) - 1, 1)]:
        lines.append(f"k={row['k']}, over all distances: {_ratios(row['protocol'])}")
    for row in report["hashed_seeds"]:
        if (row["k"], row["bits"], row["matching"]) == (PAPER_K, 12, "any set"):
            lines.append(
                f"k={PAPER_K}, seeds hashed to 12 bits: {percent(row['changed'])} of upper bounds change, "
                f"and {percent(row['below_truth'])} fall below the true distance. Indexes never hash seeds."
            )
    return lines


def _ratios(row: Row) -> str:
    upper = (
        f"{row['upper']['median']:.2f} (third quartile {row['upper']['q3']:.2f})" if row["upper"] else "none"
    )
    uncovered = f"; {percent(row['uncovered'])} of pairs have no common seed" if row["uncovered"] else ""
    return f"median upper / true {upper}, lower / true {row['lower']['median']:.2f}{uncovered}."


def as_text(report: Row) -> str:
    def bullets(lines: list[str]) -> str:
        return "\n".join(_wrapped(f"- {line}", "  ") for line in lines)

    table = index_table(report)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    rows = ["  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]) for name, *cells in table]
    return "\n\n".join(
        [
            _wrapped(introduction(report), ""),
            f"What to build\n{bullets(report['advice'])}",
            "\n".join(["The indexes that were tried", *rows]),
            _wrapped(table_note(report), ""),
        ]
    )


def _wrapped(text: str, indent: str) -> str:
    return textwrap.fill(text, _WIDTH, subsequent_indent=indent, break_on_hyphens=False)
