"""Amounts as people read them. Rounding never turns some into none, or nearly all into all."""


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def percent(share: float) -> str:
    return f"{min(max(share, 0.001), 0.999) if 0 < share < 1 else share:.1%}"


def file_size(count: int) -> str:
    if count < 1000:
        return counted(count, "byte")
    if count >= 999_950_000:
        return f"{count / 1e9:,.1f} GB"
    return f"{count / 1e3:.1f} kB" if count < 999_950 else f"{count / 1e6:.1f} MB"
