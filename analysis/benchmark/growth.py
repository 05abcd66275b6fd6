"""Time and peak memory as a system grows. Every run has a process of its own."""

from collections.abc import Iterator

from timing import in_own_process, table


def growth(quick: bool) -> None:
    """mgf on one core, with no two tasks alike."""
    base = {"tasks": 100 if quick else 1000, "slots": 50, "max_age": 20}
    factors = {"tasks": [10] if quick else [10, 100], "slots": [10], "max_age": [10]}

    def rows() -> Iterator[list[str]]:
        first = _best(base, quick)
        yield _row(base, first, first)
        for key, multiples in factors.items():
            before = first
            for factor in multiples:
                found = _best(size := base | {key: base[key] * factor}, quick)
                yield _row(size, found, before)
                before = found

    table([*base, "seconds", "growth", "peak MiB", "growth", "above the bound"], rows())


def _best(size: dict[str, int], quick: bool) -> dict[str, float]:
    found = [in_own_process(**size) for _ in range(1 if quick else 3)]
    return {key: min(each[key] for each in found) for key in found[0]}


def _row(size: dict[str, int], found: dict[str, float], before: dict[str, float]) -> list[str]:
    time, memory = (
        f"{found[k] / before[k]:.1f}" * (found is not before) for k in ("seconds", "memory")
    )
    cells = [
        f"{found['seconds']:.3g}",
        time,
        f"{found['memory']:.0f}",
        memory,
        f"{found['gap']:.2%}",
    ]
    return [f"{value:,}" for value in size.values()] + cells


def long_runs(quick: bool) -> None:
    """Ten tasks under maf."""
    lengths = (1000, 10_000) if quick else (100_000, 1_000_000)

    def row(trace: str) -> list[str]:
        short, long = (
            in_own_process(tasks=10, slots=n, policy="maf", trace=trace)["memory"] for n in lengths
        )
        return [trace, f"{short:.0f}", f"{long:.0f}", f"{long / short - 1:+.1%}"]

    table(
        ["trace", *(f"peak MiB, {n:,} slots" for n in lengths), "change"],
        map(row, ("none", "full")),
    )
