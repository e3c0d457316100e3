"""How results converge with the radius of `truncated`: the table in docs/physics.md.

A 1D soft-core hydrogen atom in four cycles of 800 nm light at 1e14 W/cm². Each radius is compared
with the largest. Run it as `python -m bench.truncation_radius`.
"""

import numpy as np

import tdse_xp as tx

RADII = (15, 30, 60, 120, 240)
WIDTH = 20
SPACING = 1 / 3
ENERGIES = np.linspace(0.2, 2, 2001)
PULSE = tx.laser_pulse("800 nm", "1e14 W/cm^2", cycles=4)


def solve(radius):
    edge = radius + WIDTH + 5
    problem = tx.Problem(
        domain=tx.FreeSpace((-edge, edge), round(2 * edge / SPACING)),
        potential=tx.truncated(tx.SoftCoreCoulomb(softening=2**0.5), radius, WIDTH),
        initial=tx.Eigenstate(0),
        field=PULSE,
        duration=3 * PULSE.duration,
    )
    return tx.Solver(problem, tol=1e-6).run(
        observables=["acceleration"], samples=3001, momenta=[np.linspace(-2.5, 2.5, 2001)]
    )


def measure(radius):
    result = solve(radius)
    harmonics = tx.harmonic_spectrum(result)
    electrons = tx.photoelectron_spectrum(result, rtol=1)
    return {
        "binding": -electrons.bound_energies[0],
        "depletion": 1 - electrons.bound_populations[0],
        "ionization": electrons.ionization,
        "harmonics": harmonics.intensity[(harmonics.order > 11) & (harmonics.order < 31)],
        "electrons": np.interp(ENERGIES, electrons.energy, electrons.by_energy),
        "shifted": np.interp(ENERGIES, electrons.energy + electrons.threshold, electrons.by_energy),
    }


def main():
    rows = {radius: measure(radius) for radius in RADII}
    best = rows[RADII[-1]]
    print(
        "| `radius` | I_p | Ground state lost | `ionization` | Harmonics | Electrons "
        "| Electrons, shifted |"
    )
    print("|---" * 7 + "|")
    for radius, row in rows.items():
        values = [f"{row[name]:.5f}" for name in ("binding", "depletion", "ionization")]
        # Both electron spectra are held against the best estimate of the untruncated one.
        pairs = [("harmonics", "harmonics"), ("electrons", "shifted"), ("shifted", "shifted")]
        errors = [np.abs(row[a] - best[b]).sum() / best[b].sum() for a, b in pairs]
        print(f"| {radius} |", " | ".join(values + [f"{e:.1e}" if e else "" for e in errors]), "|")


if __name__ == "__main__":
    main()
