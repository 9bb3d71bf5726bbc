"""Running trials: generate, corrupt, fit, score."""

import math
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from hydra.utils import instantiate

from dprobgd.arrays import Floats
from dprobgd.errors import NoEstimateError
from dprobgd.experiments.metrics import score
from dprobgd.experiments.sample import Sample
from dprobgd.threads import serial_blas

Config = dict[str, Any]
Outcome = dict[str, Any]


def build(config: Config) -> Any:
    return instantiate(config, _convert_="all")


@dataclass(frozen=True)
class Job:
    """One data set and the methods to fit to it, by trial key. It needs no file to run.

    Attributes:
        stream: Tells this setting's random numbers from those of other settings.
        table: The rows of a real data set, label last.
        values: The size of the data set, in numbers.
    """

    data: Config
    noise: Config
    corruption: Config
    seed: int
    repeat: int
    stream: int
    table: Floats | None
    values: int
    methods: dict[str, Config]

    def seeds(self, purpose: int) -> list[int]:
        return [self.seed, self.repeat, self.stream, purpose]

    def only(self, keys: list[str]) -> "Job":
        return replace(self, methods={key: self.methods[key] for key in keys})


def crashed(cause: str) -> Outcome:
    return {"status": "crashed", "reason": " ".join(cause.split())[:500]}


def _prepare(job: Job) -> tuple[Sample, float]:
    """The corrupted sample, and the share of labels that were changed."""
    source = build(job.data)
    if job.table is None:
        sample: Sample = source.draw(build(job.noise), job.seeds(0))
    else:
        sample = source.split(job.table, job.seed, job.repeat)
    rows, labels = build(job.corruption).attack(sample, np.random.default_rng(job.seeds(1)))
    sample.y[rows] = labels
    # All methods share these arrays, so none may write to them.
    sample.X.flags.writeable = sample.y.flags.writeable = False
    return sample, len(rows) / len(sample.y)


def _fit_and_score(job: Job, method: Config, sample: Sample) -> Outcome:
    model = build(method)
    seed = int(np.random.SeedSequence(job.seeds(2)).generate_state(1)[0])
    unseeded = [
        name
        for name, value in model.get_params().items()
        if name.split("__")[-1] == "random_state" and value is None
    ]
    model.set_params(**dict.fromkeys(unseeded, seed))

    def fresh_rows() -> Floats:
        rows: Floats = build(job.data | {"n": 20_000}).draw(build(job.noise), job.seeds(3)).X
        return rows

    start = time.perf_counter()
    try:
        model.fit(sample.X, sample.y)
    except NoEstimateError as refusal:
        return {
            "status": "no_estimate",
            "reason": str(refusal),
            "seconds": time.perf_counter() - start,
        }
    seconds = time.perf_counter() - start
    scores = score(model, sample, fresh_rows)
    if not math.isfinite(scores.get("error", scores.get("test_mse", 0.0))):
        return {"status": "no_estimate", "reason": "the fit diverged", "seconds": seconds}
    return {"status": "ok", "seconds": seconds, **scores}


def run_job(job: Job) -> Iterator[tuple[str, Outcome]]:
    """Yield each trial's key and outcome as it ends. An exception is an outcome too."""
    prepared = None
    for key, method in job.methods.items():
        try:
            with serial_blas(), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                sample, changed = prepared = prepared or _prepare(job)
                outcome = _fit_and_score(job, method, sample) | {"labels_changed": changed}
        except Exception as error:
            outcome = crashed(f"{type(error).__name__}: {error}")
        yield key, outcome
