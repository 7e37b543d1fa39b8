"""The commands that try a design on plants other than its own."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from rtmpc import files
from rtmpc.cli import options as o
from rtmpc.errors import Error
from rtmpc.progress import working

if TYPE_CHECKING:
    from rtmpc.project.design import Design, StressSection

Runs = Annotated[int | None, Option(help="Closed loops to simulate. By default, 40.")]
Seed = Annotated[int | None, Option(help="Of what varies among the runs.")]
Jobs = Annotated[int | None, Option(help="Runs at a time. By default, one for each core.")]
Cluster = Annotated[str | None, Option(metavar="ADDRESS", help="Of a Dask scheduler to run on.")]


def stress(
    design_file: o.DesignFile,
    model: o.ModelFile = None,
    runs: Runs = None,
    seed: Seed = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    out: o.OptionalFolder = None,
) -> None:
    """Close a design's loop on many perturbed plants. -o adds a plot and the figures."""
    from rtmpc.cli import printing
    from rtmpc.project.controlling import complete
    from rtmpc.project.modelling import find_model
    from rtmpc.project.stress import Bench
    from rtmpc.project.variations import variations
    from rtmpc.project.workers import workers
    from rtmpc.report import robustness, summary
    from rtmpc.report.figures import to_image

    design = o.read_design_file(design_file, file=model)
    settings = _settings(design, runs, seed)
    if out:
        files.check_ours(out, ["stress.png", "stress.json"])
    with working("Finding the model", show=True):
        modelled = find_model(design, score=False)
    design = complete(design, modelled)[0]
    with working(f"Making {settings.runs} runs", show=True), workers(jobs, cluster) as mapped:
        cases = variations(design, modelled, settings, mapped)
        (found,) = Bench(modelled.model, modelled.plant, cases, mapped).run([design])
    figures = summary.plain(robustness.of_runs(found, cases, settings.required))
    printing.print_stress(figures, design.problem is None)
    printing.print_answer(robustness.answer(figures, design.problem is None))
    if out:
        text, plot = json.dumps(figures, indent=2) + "\n", to_image(robustness.draw(found), "png")
        files.publish({out: {"stress.png": plot, "stress.json": text.encode()}})
        print(f"Wrote stress.png and stress.json in {out}.")
    if not figures["passed"]:
        raise Error("The design fails its stress test.")


def tune(
    design_file: o.DesignFile,
    model: o.ModelFile = None,
    runs: Runs = None,
    seed: Seed = None,
    target: o.Target = None,
    clock: o.Clock = None,
    budget: o.Budget = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    out: Annotated[Path, Option("--out", "-o", help="The design to write.")] = Path("tuned.toml"),
) -> None:
    """Search the horizon and weights against the stress runs, and write a new design."""
    from rtmpc.cli import printing
    from rtmpc.project.checks import check_timing_settings
    from rtmpc.project.controlling import complete
    from rtmpc.project.design_file import design_text
    from rtmpc.project.modelling import find_model
    from rtmpc.project.stress import Bench
    from rtmpc.project.tuning import tuned
    from rtmpc.project.variations import variations
    from rtmpc.project.workers import workers
    from rtmpc.report import robustness, summary

    o.check_new_design(out)
    design = o.read_design_file(design_file, file=model, target=target, clock=clock, budget=budget)
    if design.problem:
        raise Error("tune searches the weights of tracking. A [problem] has its own cost.")
    settings = _settings(design, runs, seed)
    if design.timing:
        check_timing_settings(design.timing)
    with working("Finding the model", show=True):
        modelled = find_model(design, score=False)
    design, chosen, _ = complete(design, modelled)
    with working("Tuning", show=True) as update, workers(jobs, cluster) as mapped:
        # Neither are the runs of 'rtmpc stress', which so stays a fair test of the result.
        searched, unseen = (
            variations(
                design, modelled, settings.model_copy(update={"seed": settings.seed + more}), mapped
            )
            for more in (1, 2)
        )
        better = tuned(design, Bench(modelled.model, modelled.plant, searched, mapped), update)
        both = Bench(modelled.model, modelled.plant, unseen, mapped).run([design, better])
    before, after = (summary.plain(robustness.of_runs(r, unseen, settings.required)) for r in both)
    changes = _changes(design, better)
    printing.print_tuning(changes, before, after)
    shortened = design.timing and (better.controller.horizon or 0) < (
        design.controller.horizon or 0
    )
    if after["score"] >= before["score"] and not shortened:
        print("Nothing better was found, so no file is written.")
        return
    chosen |= dict.fromkeys(changes, "by 'rtmpc tune'")
    files.write({out: design_text(better, out.parent, chosen)})
    print(f"Wrote {out}.")


def _settings(design: "Design", runs: int | None, seed: int | None) -> "StressSection":
    from rtmpc.project.design_file import checked

    fields = design.model_dump(exclude_none=True)
    given = {key: value for key, value in (("runs", runs), ("seed", seed)) if value is not None}
    settings = checked(fields | {"stress": fields.get("stress", {}) | given}).stress
    assert settings is not None
    return settings


def _changes(before: "Design", after: "Design") -> dict[str, tuple[Any, Any]]:
    old, new = before.model_dump(), after.model_dump()
    return {
        f"{section}.{key}": (old[section][key], value)
        for section in ("controller", "estimator")
        for key, value in new[section].items()
        if value != old[section][key]
    }
