"""A problem file, read: the problem, how to solve it and what to keep."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tdse_xp.config.building import Builder
from tdse_xp.config.schema import checked
from tdse_xp.config.source import document_of, find_source, located
from tdse_xp.errors import ProblemError
from tdse_xp.physics.problem import Problem


@dataclass(frozen=True)
class Job:
    """What `Solver(job.problem, **job.solver).run(**job.run)` needs.

    `solver` and `run` hold only what the file sets; `run["observables"]` is a mapping by name.
    `source` can be stored as JSON, and `job_from_source` builds the same job from it. `is_scan`
    says that the file also has a [sweep] table, which a single job leaves aside.
    """

    name: str
    description: str
    problem: Problem
    solver: dict[str, Any]
    run: dict[str, Any]
    source: dict[str, Any]
    is_scan: bool


def read_problem(path: str | os.PathLike[str]) -> Problem:
    """The `Problem` in a TOML problem file, or in the bundled example of that name.

    The file's [solver] and [output] tables are checked, but are not part of a problem.
    """
    source = find_source(path)
    with located(source["file"]):
        file, parameters = checked(document_of(source))
        return Builder(file, parameters.numbers, Path(source["folder"] or ".")).problem()


def read_job(path_or_example: str | os.PathLike[str]) -> Job:
    return job_from_source(find_source(path_or_example))


def job_from_source(source: Mapping[str, Any]) -> Job:
    """The job of a `Job.source` or a `ScanPoint.source`. Data files are read again."""
    if not ({"name", "file", "folder"} <= source.keys() and {"text", "document"} & source.keys()):
        raise ProblemError("This run did not come from a problem file. Resume it from Python.")
    with located(source["file"]):
        file, parameters = checked(document_of(source))
        builder = Builder(file, parameters.numbers, Path(source["folder"] or "."))
        problem = builder.problem()
        run = builder.run_arguments(problem)
    solver = file.solver.given() if file.solver else {}
    if "contour" in solver:
        solver["contour"] = solver["contour"].given()
    is_scan = file.sweep is not None
    return Job(source["name"], file.description, problem, solver, run, dict(source), is_scan)
