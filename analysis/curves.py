"""Measure the bundled curves from their recordings.

    python analysis/curves.py DATA [OUT]

DATA holds robots/car1.json to car5.json, traffic/camera8-counts.csv and masks/car-roundabout/.
docs/curves.md says where they come from. The LSTM needs the extra "lstm".
"""

import subprocess
import sys
from pathlib import Path

from sizes import size

AUTHORS = (
    "Shisher, Piaseczny, Sun and Brinton, "
    "github.com/Adampi210/MultiTask_RemoteInference_Code at c8d70ede"
)
CURVES = {
    **{
        f"robot-{car}.csv": (
            f"boxes robots/car{car}.json --max-age 40",
            f"1 - IoU of a robot car's box. Detections (their file {file}) by {AUTHORS}",
        )
        for car, file in enumerate([9, 1, 8, 2, 4], 1)
    },
    "segmentation-davis.csv": (
        "masks masks/car-roundabout --max-age 60",
        "1 - IoU of a car's mask in DAVIS 2016, labelled by Perazzi et al. (non-commercial use). "
        "This is not from the paper's videos",
    ),
    **{
        f"count-linear-{window}.csv": (
            "series traffic/camera8-counts.csv --column Vehicle_Count --predictor linear "
            f"--window {window} --max-age 30",
            f"Squared error of the vehicle count in an NGSIM (US DOT) video. Counts by {AUTHORS}",
        )
        for window in (1, 4, 16)
    },
    "count-lstm.csv": (
        "series traffic/camera8-counts.csv --column Vehicle_Count --predictor lstm "
        f"--max-age {size(100, 2)}",
        f"Squared error of the vehicle count in an NGSIM (US DOT) video. Counts by {AUTHORS}",
    ),
}


def main(data: Path, out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    for name, (arguments, credit) in CURVES.items():
        command = [sys.executable, "-m", "mtrisim", "curve", *arguments.split()]
        table = subprocess.run(command, cwd=data, check=True, stdout=subprocess.PIPE, text=True)
        header = f"# {credit}.\n# Measured by: mtrisim curve {arguments}\n"
        (out / name).write_text(header + table.stdout)
        print(f"Wrote {out / name}")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), Path(sys.argv[2] if len(sys.argv) > 2 else "results/curves"))
