"""Examples 1 to 4 of Kaye, Barnett and Greengard, arXiv:2001.06113, with their convergence."""

from bench import report
from bench.paper import ionization, moving_well, quadrature

EXAMPLES = {
    "Example 1": moving_well.example1,
    "Example 2": quadrature.example2,
    "Example 3": ionization.example3,
    "Example 4": ionization.example4,
}


def main(only, images):
    for name, reproduce in EXAMPLES.items():
        if only.search(name):
            report.note(name)
            reproduce(images)
