"""The speed targets, each as a ratio within one run, with the errors measured."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from typing import NamedTuple

from bench import report
from bench.cases import EXAMPLE_1, EXAMPLE_3, EXAMPLE_4, WELL_3D
from bench.guards import guard_share
from bench.ours import Ours, as_planned, fewest_steps
from bench.peers.comparison import contest
from bench.peers.split_step import SplitStep
from bench.peers.tuned import OUR_GRIDS, TUNED
from bench.timing import fft_pair_seconds, peak_bytes, race


class Figure(NamedTuple):
    """One line of the table. `valid` is whether every run behind it reached its error."""

    what: str
    value: float
    at_least: float | None
    at_most: float | None
    valid: bool
    detail: str

    def cells(self):
        if self.at_least is not None:
            target, met = f"≥ {self.at_least:g}", self.value >= self.at_least
        else:
            target, met = f"≤ {self.at_most:g}", self.value <= self.at_most
        verdict = ("yes" if met else "no") + ("" if self.valid else ", and an error is too large")
        return [self.what, target, f"{self.value:.2f}", verdict, self.detail]


def _described(results):
    return "; ".join(
        f"{method.name} ({method}): {report.seconds(seconds)}, error {error:.1e}"
        for method, (seconds, error) in results.items()
    )


def _all_reach(results, goal):
    return all(error <= goal for _, error in results.values())


def against_splitting(case, goal, target):
    grids = dict.fromkeys([None, OUR_GRIDS.get((case, goal))])
    ours = [fewest_steps(case, goal, points) for points in grids]
    peers = [peer for peer in TUNED[case][goal] if isinstance(peer, SplitStep) and peer.order > 2]
    results = contest(case, [*ours, *peers])
    best = min(peers, key=lambda peer: (results[peer][1] > goal, results[peer][0]))
    for method in ours:
        pair = {each: results[each] for each in (method, best)}
        ratio, what = (
            pair[best][0] / pair[method][0],
            "times faster" + ", own grid" * bool(method.points),
        )
        yield Figure(what, ratio, target, None, _all_reach(pair, goal), _described(pair))


def against_direct():
    blocked = as_planned(EXAMPLE_4.problem, 1e-9)
    direct = replace(blocked, scheme="direct")
    results = contest(EXAMPLE_4, [blocked, direct])
    ratio, valid = results[direct][0] / results[blocked][0], _all_reach(results, 1e-9)
    yield Figure("times faster", ratio, 7, None, valid, _described(results))
    yield Figure("times cheaper a step", ratio, 4, None, valid, "The same runs, of equal steps")


def step_in_pairs(tol, target):
    case = EXAMPLE_4
    case.prepare()
    method, pairs = as_planned(case.problem, tol), []
    jobs = {
        "pair": lambda: pairs.append(fft_pair_seconds(case.problem.domain.shape)),
        "solve": partial(method.solve, case.problem),
    }
    seconds, psi = race(jobs, rounds=4)["solve"]
    yield _pairs(method, seconds, min(pairs), case.error(psi), target)


def _pairs(method, seconds, pair, error, target):
    step = seconds / method.steps
    detail = (
        f"{method}: {report.seconds(step)} a step, {report.seconds(pair)} a pair, error {error:.1e}"
    )
    return Figure("FFT pairs a step", step / pair, None, target, error <= method.tol, detail)


def well_3d():
    # A process of its own, so that the peak memory is that of this solve alone.
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        method, (seconds, psi), pair, peak = pool.submit(_solve_3d).result()
    figure = _pairs(method, seconds, pair, WELL_3D.error(psi), 7)
    yield figure
    yield Figure("GB", peak / 1e9, None, 1, figure.valid, "Peak resident size of the whole process")


def _solve_3d():
    problem = WELL_3D.problem
    method, before = as_planned(problem, 1e-5), fft_pair_seconds(problem.domain.shape)
    timed = race({"solve": partial(method.solve, problem)}, rounds=1)["solve"]
    return method, timed, min(before, fft_pair_seconds(problem.domain.shape)), peak_bytes()


def from_tol(case, tol):
    automatic, cheapest = Ours(tol), fewest_steps(case, tol)
    results = contest(case, [automatic, cheapest])
    ratio, valid = results[automatic][0] / results[cheapest][0], _all_reach(results, tol)
    yield Figure("times the cost", ratio, None, 2, valid, _described(results))


def guards(case, tol):
    case.prepare()
    errors = []
    share = guard_share(lambda: errors.append(case.error(Ours(tol).solve(case.problem))))
    detail = f"Sampled over {len(errors)} solves from tol {tol:g}, error estimates included"
    yield Figure("per cent", 100 * share, None, 5, max(errors) <= tol, detail)


ROWS = {
    "Example 4, error 5e-5, against the best absorber": partial(
        against_splitting, EXAMPLE_4, 5e-5, 8
    ),
    "Example 4, error 1e-7, against the best absorber": partial(
        against_splitting, EXAMPLE_4, 1e-7, 12
    ),
    "Example 4, tol 1e-9, against the direct scheme": against_direct,
    "A 2D step at tol 1e-5": partial(step_in_pairs, 1e-5, 3),
    "A 2D step at tol 1e-9": partial(step_in_pairs, 1e-9, 6),
    "Example 3, error 1e-8, against the best absorber": partial(
        against_splitting, EXAMPLE_3, 1e-8, 2
    ),
    "Example 1, error 1e-10, against the best splitting": partial(
        against_splitting, EXAMPLE_1, 1e-10, 1.5
    ),
    "The 3D well on 64³ at tol 1e-5": well_3d,
    "Example 3 from tol 1e-4, against the fewest steps": partial(from_tol, EXAMPLE_3, 1e-4),
    "Example 3 from tol 1e-8, against the fewest steps": partial(from_tol, EXAMPLE_3, 1e-8),
    "Example 4 from tol 5e-5, against the fewest steps": partial(from_tol, EXAMPLE_4, 5e-5),
    "Example 4 from tol 1e-7, against the fewest steps": partial(from_tol, EXAMPLE_4, 1e-7),
    "Time in guards, Example 3": partial(guards, EXAMPLE_3, 1e-8),
    "Time in guards, Example 4": partial(guards, EXAMPLE_4, 1e-5),
}


def main(only, _images):
    rows = []
    for name, measure in ROWS.items():
        if only.search(name):
            for figure in measure():
                rows.append([name, *figure.cells()])
                report.note(" | ".join(rows[-1]))
    report.table(
        "Targets",
        ["Work", "Measure", "Target", "Found", "Met", "Runs"],
        rows,
        caption="Processor times, the least of interleaved runs; a run over 12 s is made once. "
        "They include set-up on both sides (planning, tables, the start), but not the initial "
        "eigenstate. A step is a whole run over its steps, contour work included. A pair is "
        "`scipy.fft.fftn` and `ifftn` on the problem's grid. Errors are at the final time.",
    )
