"""Example 1: a moving periodic well (the paper's Figures 4 and 5)."""

import numpy as np

from bench import cases, report
from bench.paper.common import draw_slope, energy, final_error, fitted_order, solve

_STEPS = 200 * 2 ** np.arange(7)
_POINTS = (64, 96, 128, 256)


def example1(images):
    figure, panels = report.panels(2, 3, sharey="row")
    rows = []
    for speed, picture, panel in zip((15, 30, 45), panels[:3], panels[3:], strict=True):
        for points in _POINTS:
            case = cases.example1(speed, points)
            sizes = case.problem.duration / _STEPS
            errors = [final_error(case, tol=1e-12, steps=int(n), order=8) for n in _STEPS]
            panel.loglog(sizes, errors, "o-", markersize=4, label=f"M = {points}")
        draw_slope(panel, sizes, 8, (sizes[3], errors[3] / 30))
        panel.set(xlabel="Δt", ylim=(1e-14, 1))
        problem = case.problem
        states = solve(problem, times=200, tol=1e-4).psi
        extent = (-np.pi, np.pi, 0, problem.duration)
        picture.imshow(abs(states), origin="lower", extent=extent, aspect="auto")
        picture.set(title=f"|ψ|, c = {speed}", xlabel="x")
        picture.grid(visible=False)
        order = fitted_order(sizes, errors, 1e-11, 1e-4)
        rows.append([speed, f"{energy(problem):.6f}", f"{order:.1f}", f"{np.nanmin(errors):.0e}"])
    panels[0].set_ylabel("t")
    panels[3].set_ylabel("L² error at T")
    panels[3].legend(fontsize=8)
    header = ["c", "Ground state", "Fitted order in Δt", "Least error"]
    report.table(f"Example 1, M = {_POINTS[-1]}", header, rows)
    report.save(figure, images, "paper-example1.png")
