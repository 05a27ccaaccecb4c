"""The time left is told only when it can be trusted."""

from hopsketch.progress import Pace


def reports(amounts):
    pace = Pace(sum(amounts))
    return [pace.report(amount, 11 * at) for at, amount in enumerate(amounts, 1)]


def test_a_steady_step_tells_the_time_left():
    assert reports([5] * 4)[:3] == [
        "25%, after 11 s",
        "50%, after 22 s, about 22 s left",
        "75%, after 33 s, about 11 s left",
    ]


def test_the_first_few_percent_promise_nothing():
    assert not any("left" in report for report in reports([2, 2, 2, 94]))


def test_a_step_that_starts_slowly_or_stalls_promises_nothing():
    assert not any("left" in report for report in reports([1, 3, 10, 30, 56]) + reports([60, 0, 0, 40]))
