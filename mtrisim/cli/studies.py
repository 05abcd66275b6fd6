"""The commands that take a scenario or its results."""

import itertools
import json
import os
import re
import shlex
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from mtrisim.cli.printing import print_comparison, print_table
from mtrisim.errors import InputError, MtrisimWarning, StudyError

if TYPE_CHECKING:
    from mtrisim.scenario import Scenario

File = Annotated[
    Path, Argument(metavar="SCENARIO", help="A YAML or JSON file, or a Python script.")
]
Folder = Annotated[Path, Argument(metavar="DIR", help="A result folder.")]
Settings = Annotated[
    list[str] | None,
    Option(
        "--set", metavar="NAME=VALUE", help="Set a parameter or a top-level key; a [list] sweeps."
    ),
]
Policies = Annotated[
    list[str] | None,
    Option("--policy", metavar="LABEL", help="Keep just these: labels, names or file.py:Name."),
]
Engine = Annotated[
    str | None, Option(metavar="NAME", help="auto, simpy or compiled. [default: the scenario's]")
]


def run(
    scenario: File,
    out: Annotated[Path | None, Option(metavar="DIR", help="[default: results/NAME]")] = None,
    settings: Settings = None,
    policies: Policies = None,
    jobs: Annotated[
        int | None, Option(metavar="N", help="Processes; 1 stays in this one. [default: as pays]")
    ] = None,
    cluster: Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler.")] = None,
    trace: Annotated[str, Option(metavar="LEVEL", help="none, packets, full or auto.")] = "auto",
    trace_task: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Trace these tasks or sources; * matches all."),
    ] = None,
    trace_window: Annotated[
        str | None, Option(metavar="FIRST:END", help="Trace from slot FIRST up to END.")
    ] = None,
    engine: Engine = None,
    bound: Annotated[
        bool | None,
        Option("--bound/--no-bound", help="Add a lower bound. [default: the scenario's]"),
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Delete DIR's results first.")] = False,
    mix_versions: Annotated[
        bool, Option("--mix-versions", help="Resume DIR after an upgrade of any package.")
    ] = False,
) -> None:
    """Run what is missing of a study, and compare its policies."""
    from mtrisim.results.folder import plain_name
    from mtrisim.study.plan import Plan, choose_tracing
    from mtrisim.study.progress import CHECKING, Progress
    from mtrisim.study.runner import run_plan
    from mtrisim.study.store import FolderTakenError

    words = ["mtrisim", "run", str(scenario)]
    for flag, values in (("--set", settings), ("--policy", policies)):
        words += [word for value in values or () for word in (flag, value)]
    words += [] if bound is None else ["--bound" if bound else "--no-bound"]
    with Progress(step=CHECKING):
        plan = Plan.of(_scenario(scenario, settings, policies, engine), shlex.join(words), bound)
    tracing = choose_tracing(plan, trace, trace_task, _window(trace_window))
    for attempt in itertools.count(1):
        folder = out or Path("results", plain_name(plan.name) + f"-{attempt}" * (attempt > 1))
        try:
            result = run_plan(
                plan, tracing, folder, jobs, cluster, overwrite=overwrite, mix_versions=mix_versions
            )
        except FolderTakenError as error:
            if out or overwrite or not error.difference:
                raise
            if attempt == 1:
                print(f"{folder} holds a different study ({error.difference}).", file=sys.stderr)
        except StudyError as error:
            if len(error.result.runs):
                print_comparison(error.result)
                print(f"The finished runs are in {folder}")
            raise
        except KeyboardInterrupt:
            print(f"\nStopped. {folder} is partial; the same command goes on.", file=sys.stderr)
            sys.exit(130)
        else:
            print_comparison(result)
            print(
                f"Results are in {folder}. For figures: mtrisim report {shlex.quote(str(folder))}"
            )
            return


def check(
    scenario: File, settings: Settings = None, policies: Policies = None, engine: Engine = None
) -> None:
    """Validate a scenario, and say how large its study is and how it is run and planned."""
    from mtrisim.cli.checking import described
    from mtrisim.study.progress import CHECKING, Progress

    with Progress(step=CHECKING) as progress:
        lines = list(described(_scenario(scenario, settings, policies, engine).points, progress))
    print(f"{scenario} is valid.", *lines, sep="\n  ")


def bound(
    scenario: File,
    settings: Settings = None,
    exact: Annotated[bool, Option("--exact", help="Also the optimum, if it is small.")] = False,
    as_json: Annotated[bool, Option("--json", help="Print a list with an object a point.")] = False,
) -> None:
    """Compute the best lower bound on every policy's error."""
    import pandas as pd

    from mtrisim.results.wording import number
    from mtrisim.study import bounds
    from mtrisim.study.progress import CHECKING, Progress

    with Progress(step=CHECKING):
        study = _scenario(scenario, settings, ["random"], "auto")
    table = bounds.bound(study, exact=exact)
    words = [name for name in table.columns[-1:] if name.startswith("relaxation")]
    if not as_json:
        rows = [
            [v if isinstance(v, str) else number(v, 10) for v in row]
            for row in table.itertuples(index=False)
        ]
        print_table(list(table.columns), [rows], texts=[table.shape[1] - 1] * len(words))
        return
    names = ["lower_bound", "optimum", *table.columns.intersection(["steady_bound"]), *words]
    found = table.reindex(columns=names).to_dict("records")
    objects = [
        point.params
        | {key: None if value == "" or pd.isna(value) else value for key, value in row.items()}
        for point, row in zip(study.points, found, strict=True)
    ]
    print(json.dumps(objects, indent=2))


def schema() -> None:
    """Print a JSON Schema of scenario files, for an editor."""
    from mtrisim.scenario.schema.json_schema import json_schema

    print(json.dumps(json_schema(), indent=1))


def report(
    folder: Folder,
    out: Annotated[Path | None, Option(metavar="DIR", help="[default: the result folder]")] = None,
) -> None:
    """Draw a study's figures, and write report.html."""
    os.environ["MPLBACKEND"] = "agg"
    from mtrisim.plots.report import report as write_report

    print(f"Wrote {write_report(folder, out)}")


def replay(
    folder: Folder,
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the replayed run.")],
    policy: Annotated[str | None, Option(metavar="LABEL", help="The run's policy.")] = None,
    replication: Annotated[int, Option(metavar="N", help="The run's replication.")] = 0,
    settings: Annotated[
        list[str] | None, Option("--set", metavar="NAME=VALUE", help="The run's swept values.")
    ] = None,
) -> None:
    """Run one stored run again, with a full trace."""
    from mtrisim.study.replay import replay as replay_run

    where = {name: value for name, value, _ in _settings(settings)}
    where |= {"replication": replication} | ({} if policy is None else {"policy": policy})
    print_comparison(replay_run(folder, where, out))
    print(f"Results are in {out}")


def examples(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="The one to copy.")] = None,
) -> None:
    """List the bundled scenarios, or copy one here."""
    from mtrisim.scenario.examples import catalogue, copy_example

    if name is None:
        rows = [(key, each.description) for key, each in catalogue().items()]
        print_table(["name", "what it shows"], [rows], texts=[0, 1])
        print("\nCopy one here with: mtrisim examples NAME")
    else:
        files = copy_example(name, Path())
        print(f"Copied {', '.join(map(str, files))}\nRun it with: mtrisim run {files[0]}")


def _scenario(
    path: Path, settings: list[str] | None, policies: list[str] | None, engine: str | None = None
) -> "Scenario":
    from mtrisim.scenario import load_scenario
    from mtrisim.scenario.examples import catalogue

    if not path.exists() and path.stem in catalogue():
        raise InputError(
            f"{path}: there is no such file. Copy the example here: mtrisim examples {path.stem}"
        )
    scenario = load_scenario(path)
    for setting in _settings(settings):
        scenario = scenario._set(*setting)
    scenario = scenario._with_engine(engine, f"--engine {engine}")
    return scenario._with_policies(policies, "--policy") if policies else scenario


def _settings(texts: list[str] | None) -> list[tuple[str, Any, str]]:
    settings = list(map(_setting, texts or ()))
    last = {name: place for name, _, place in settings}
    for name, _, place in settings:
        if last[name] != place:
            warnings.warn(f"{place} has no effect beside {last[name]}", MtrisimWarning, 2)
    return settings


def _setting(text: str) -> tuple[str, Any, str]:
    from mtrisim.scenario.text import yaml_text

    name, equals, value = text.partition("=")
    if not (equals and name.strip() and value.strip()):
        raise InputError(f"--set {text}: write NAME=VALUE")
    place = f"--set {text}"
    if re.fullmatch(r"[-+.\w]+(\s*,\s*[-+.\w]+)+", value.strip()) and name.strip() != "name":
        single = f", or {name}={value.replace(',', '.')} for one" * bool(
            re.fullmatch(r"-?\d+,\d+", value)
        )
        raise InputError(f'{place}: write --set "{name}=[{value}]" for several values{single}')
    return name.strip(), yaml_text.parse(value, place, Path.cwd(), lines=False), place


def _window(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    try:
        first, end = text.split(":")
        return int(first or 0), int(end or 2**62)
    except ValueError:
        raise InputError(f"--trace-window {text}: write FIRST:END, such as 100:200") from None
