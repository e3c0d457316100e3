"""Our solver as one more contestant, and the search for its cheapest fixed-step run."""

import hashlib
import math
import warnings
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

import tdse_xp as tx
from bench.cache import cached


@dataclass(frozen=True)
class Ours:
    tol: float
    steps: int | None = None
    order: int | None = None
    scheme: str = "blocked"
    points: tuple | None = None
    """A coarser grid to march on, as the peers do. `exterior` then gives ψ on the problem's."""

    @property
    def name(self):
        if self.scheme == "direct":
            return "tdse-xp, direct scheme"
        if self.points:
            return "tdse-xp, steps and grid given"
        return "tdse-xp, steps given" if self.steps else "tdse-xp, from tol"

    def __str__(self):
        steps = f", {self.steps} steps of order {self.order}" if self.steps else ""
        grid = f", {'×'.join(map(str, self.points))} points" if self.points else ""
        return f"tol {self.tol:g}{steps}{grid}"

    def solver(self, problem):
        return tx.Solver(
            problem, tol=self.tol, steps=self.steps, order=self.order, scheme=self.scheme
        )

    def run(self, problem):
        """Plan and solve. Given steps, the caller measures the error, so estimates are ignored."""
        with warnings.catch_warnings():
            if self.steps:
                warnings.simplefilter("ignore", tx.AccuracyWarning)
            if self.points:
                solver = self.solver(_regridded(problem, self.points))
                return solver.run(exterior=problem.domain.axes, progress=False)
            return self.solver(problem).run(progress=False)

    def solve(self, problem):
        result = self.run(problem)
        return result.exterior if self.points else result.final


@cache
def _regridded(problem, points):
    names = ("duration", "initial", "potential", "field", "mass", "charge")
    domain = tx.FreeSpace(problem.domain.bounds, points)
    return tx.Problem(domain, **{name: getattr(problem, name) for name in names})


def as_planned(problem, tol):
    """A single pass with the steps and order that the planner picks."""
    plan = Ours(tol).solver(problem).plan
    return Ours(tol, plan.steps, plan.order)


def fewest_steps(case, error, points=None):
    """The fixed-step run with `tol=error` that reaches `error` in the fewest steps, to 3%."""

    def search():
        first = replace(as_planned(case.problem, error), points=points)
        best = _search(case, first, math.inf)
        for order in {8, 10} - {first.order}:
            start = int(0.95 * best.steps) if best else first.steps
            ceiling = best.steps if best else math.inf
            best = _search(case, replace(first, order=order, steps=start), ceiling) or best
        if best is None:
            raise RuntimeError(f"no step count brings {case.name} to an error of {error:g}")
        return np.array([best.steps, best.order])

    key = error, points or case.problem.domain.shape, _source_digest()
    steps, order = cached(f"the step count for {case.name} at {error:g}", key, search).tolist()
    return Ours(error, steps, order, points=points)


def _search(case, trial, ceiling):
    """Follow the method's order to the step count at which the error crosses tol."""
    best, too_few = None, 0
    for _ in range(8):
        try:
            error = case.error(trial.solve(case.problem))
        except tx.AccuracyError:
            error = math.inf
        if error <= trial.tol:
            best, ceiling = trial, trial.steps
        else:
            too_few = trial.steps
        factor = np.clip((error / trial.tol) ** (1 / trial.order), 0.7, 1.4)
        steps = math.ceil(trial.steps * factor * 1.003)
        if ceiling <= 1.03 * too_few or 0.98 < factor <= 1 or (best is None and steps >= ceiling):
            break
        if not too_few < steps < ceiling:
            steps = (too_few + ceiling) // 2
        trial = replace(trial, steps=steps)
    return best


@cache
def _source_digest():
    """Changes when the solver's numerics do."""
    package = Path(tx.__file__).parent
    layers = ("quadrature", "transforms", "marching", "planning", "running")
    files = [path for layer in layers for path in sorted((package / layer).glob("*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
