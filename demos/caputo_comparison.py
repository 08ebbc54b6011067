"""Riemann-Liouville against Caputo in the laminate: only the first lets memory shape the late field.

Run it with: mpirun -n 2 python demos/caputo_comparison.py
"""

from laminate_profiles import profile, show

import fracdolfinx as fd


def profiles():
    scheme = fd.Adaptive(end=1e4)
    return {
        "no memory": profile(scheme, orders=(1, 1)),
        "Caputo, order 0.1": profile(scheme, orders=(0.1, 1), model="caputo"),
        "Riemann-Liouville, order 0.1": profile(scheme, orders=(0.1, 1)),
    }


if __name__ == "__main__":
    show("caputo_comparison", "t = 1e4: Caputo falls on the curve without memory", profiles())
