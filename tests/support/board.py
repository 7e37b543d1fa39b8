"""An exported controller on an emulated board, as something that Python can step."""

import os
import subprocess
from contextlib import contextmanager
from pathlib import Path

import numpy as np

STEP, KEEP, BACK, INIT, APPLIED = range(5)  # what the server does before the step


@contextmanager
def served(folder, target, precision, inputs):
    """Yields step(y, reference, command, applied) -> (status, instructions, u)."""
    program = folder / "server.elf"
    server = Path(__file__).parent.parent / "targets/server.c"
    target.link([folder / "tank.c", server, "-I", folder], program)
    for name in ("requests", "replies"):
        os.mkfifo(folder / name)
    quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    # The time limit closes the pipes, should the board hang.
    with (
        subprocess.Popen(
            ["timeout", "200", *target.command(program)], cwd=folder, **quiet
        ) as board,
        open(folder / "requests", "r+b", buffering=0) as requests,
        open(folder / "replies", "rb") as replies,
    ):

        def step(y, reference, command=STEP, applied=None):
            applied = np.zeros(inputs) if applied is None else applied
            requests.write(np.hstack([command, y, reference, applied]).astype(precision))
            size = (2 + inputs) * np.dtype(precision).itemsize
            reply = np.frombuffer(replies.read(size), precision).astype(float)
            return int(reply[0]), reply[1], reply[2:]

        try:
            yield step
        finally:
            board.terminate()


def dearest_step(step, centre, span, tries, seed=0):
    """Climb towards costly steps: from the state that the dearest of a few random ones leaves,
    try a few more. Returns the most instructions seen."""
    rng, worst = np.random.default_rng(seed), 0

    def draw():
        y, reference = centre + span * 10 ** rng.uniform(-2, 1) * rng.normal(size=(2, len(centre)))
        return np.where(rng.random(len(y)) < 0.03, rng.choice([np.nan, np.inf]), y), reference

    for _ in range(tries // 8):
        step(*draw(), INIT if rng.random() < 0.1 else STEP)
        candidates = [draw() for _ in range(6)]
        costs = [step(*each, BACK if i else KEEP)[1] for i, each in enumerate(candidates)]
        worst = max(worst, step(*candidates[np.argmax(costs)], BACK)[1])
    return worst
