"""Two tables from real recordings: signal replay on the robots, and predictors on vehicle counts.

    python analysis/recordings.py DATA

DATA is laid out as for curves.py. The LSTM needs the extra "lstm".
"""

import sys
from pathlib import Path

from sizes import size

import mtrisim

AGES = [1, 10, 50, 100]


def signal_replay(data: Path) -> None:
    robots = mtrisim.example("robots").set(N=2, slots=size(2000, 200), replications=size(10, 2))
    sources = [
        {
            **source,
            "tasks": [
                {**task, "signal": {"boxes": data / "robots" / f"{task['name']}.json"}}
                for task in source["tasks"]
            ],
        }
        for source in robots["sources"]
    ]
    result = mtrisim.run(robots.set(sources=sources).with_policies(["mgf", "maf"]), trace="none")
    print("| policy | expected mean error | realised mean error |\n| --- | --- | --- |")
    expected, realised = (result.summary(m).itertuples() for m in ("mean_error", "realised_error"))
    for curve, real in zip(expected, realised, strict=True):
        print(
            f"| {curve.policy} | {curve.mean:.4f} | {real.mean:.4f} ± {real.high - real.mean:.4f} |"
        )


def predictors(data: Path) -> None:
    print("\n| predictor |", " | ".join(f"age {age}" for age in AGES), "|\n" + "| --- " * 5 + "|")
    for predictor in ("last", "linear", "lstm"):
        counts = data / "traffic" / "camera8-counts.csv"
        options = {"train": 0.8} | ({"epochs": size(50, 1)} if predictor == "lstm" else {})
        recording = mtrisim.read_series(counts, predictor=predictor, max_age=AGES[-1], **options)
        curve = recording.curve(AGES[-1]).set_index("age").loc[AGES]
        cells = (f"{row.error:.1f} ± {row.stderr:.1f}" for row in curve.itertuples())
        print(f"| {predictor} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    signal_replay(Path(sys.argv[1]))
    predictors(Path(sys.argv[1]))
