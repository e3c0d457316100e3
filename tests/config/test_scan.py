import json

import numpy as np
import pytest

import tdse_xp as tx
from tdse_xp import config

LASER = '[[field]]\nkind = "laser"\nwavelength = "800 nm"\ncycles = 2\n'


def built(point):
    return config.job_from_source(json.loads(json.dumps(point.source)))


def test_keys_give_their_product(write):
    scan = config.read_scan(
        write(
            f"{LASER}[sweep]\n"
            '"field.0.intensity" = { start = "1e12 W/cm^2", stop = "1e18 W/m^2", count = 3, '
            'spacing = "log" }\n'
            'field.phase = [0, "90 deg", "pi"]\n'
            "domain.points = { start = 16, stop = 32, count = 2 }"
        )
    )
    assert scan.keys == ("field.0.intensity", "field.phase", "domain.points")
    assert (scan.shape, scan.plot) == ((3, 3, 2), "ionization")
    assert list(scan.units.values()) == ["W/cm^2", "deg", ""]
    expected = [(i, p, m) for i in (1e12, 1e13, 1e14) for p in (0, 90, 180) for m in (16, 32)]
    np.testing.assert_allclose([[*point.numbers.values()] for point in scan.points], expected)
    assert scan.points[9].label == (
        "field.0.intensity = 1e+13 W/cm^2, field.phase = 90 deg, domain.points = 32"
    )
    for point, (intensity, phase, points) in zip(scan.points, expected, strict=True):
        problem = built(point).problem
        peak = problem.field.amplitude * problem.field.omega
        assert (peak**2 * 3.50945e16, problem.field.phase, *problem.domain.points) == pytest.approx(
            (intensity, np.radians(phase), points), rel=1e-5
        )


def test_parameter_reaches_a_formula_and_plot_adds_its_observable(write):
    scan = config.read_scan(
        write(
            '[parameters]\na = 1\nb = "2 * a"\n[potential]\nformula = "b"\n'
            '[sweep]\nplot = "energy"\nparameters.a = { start = -0.3, stop = 0.1, count = 5 }'
        )
    )
    assert [point.values["parameters.a"] for point in scan.points] == [-0.3, -0.2, -0.1, 0, 0.1]
    job = built(scan.points[0])
    assert set(job.problem.potential_at(0)) == {-0.6}
    assert job.run == {"observables": {"energy": "energy"}}


def test_invalid_point_fails_alone(write):
    bad, good = config.read_scan(write("[sweep]\nmass = [-1, 2]")).points
    assert built(good).problem.mass == 2
    with pytest.raises(tx.ProblemError, match="mass = -1: it must be greater than 0"):
        built(bad)


def test_extending_a_scan_leaves_its_points_as_they_were(write):
    before = config.read_scan(write("[sweep]\nmass = [1, 2]"))
    after = config.read_scan(write("[sweep]\nmass = [1, 2, 3]"))
    assert after.points[:2] == before.points


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ("", "nothing to scan"),
        ("[sweeps]\nmass = [1]", "Did you mean 'sweep'"),
        ("[sweep]\nmas = [1, 2]", "Did you mean 'mass'"),
        ("[sweep]\nmass = 1", "sweep.mass = 1: give a list"),
        ("[sweep]\nmass = [1, 1.0]", "same value twice"),
        ("[sweep]\nmass = [1, true]", "must be a number"),
        ('[sweep]\nmass = [1]\nplot = "ionisation"', "Did you mean 'ionization'"),
        ("[sweep]\nmass = { start = 1, stop = 2, cont = 3 }", "sweep.mass.cont = 3: .* 'count'"),
        ('[sweep]\nmass = { start = 0, stop = 2, count = 3, spacing = "log" }', "one sign"),
        ('[sweep]\nduration = { start = 1, stop = "2 fs", count = 3 }', "unit with every value"),
        ('[sweep]\nduration = ["1 fs", "2 kg"]', "does not fit the other values"),
        ('[sweep]\n"domain.bounds.1.0" = [1]', "no entry 1"),
        ('[sweep]\n"duration.a" = [1]', "single value"),
        ('[sweep]\n"field.0.omega" = [1]', "field.kind: it is missing"),
        ('[sweep]\n"initial.formula" = [1]', "must be text"),
        ("[parameters]\ndepth = 1\n[sweep]\nparameters.dept = [1]", "Did you mean 'depth'"),
        (f'{LASER}{LASER}[sweep]\n"field.cycles" = [1]', "which of the 2 entries"),
        (
            "[sweep]\nmass = { start = 1, stop = 2, count = 999 }\n"
            "charge = { start = 1, stop = 2, count = 999 }",
            "998001 points",
        ),
    ],
)
def test_mistake_in_a_scan(write, sweep, message):
    with pytest.raises(tx.ProblemError, match=f"p.toml: .*{message}"):
        config.read_scan(write(sweep))


def test_bundled_scan_has_only_valid_points():
    scan = config.read_scan("intensity-scan")
    amplitudes = [built(point).problem.field.amplitude for point in scan.points]
    assert len(amplitudes) > 5
    assert amplitudes == sorted(set(amplitudes))
