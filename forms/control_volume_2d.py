"""The control volume forms on triangles, for C++ DOLFINx: ffcx forms/control_volume_2d.py"""

import basix.ufl
import ufl

import fracdolfinx as fd

cell, dim = "triangle", 2
mesh = ufl.Mesh(basix.ufl.element("Lagrange", cell, 1, shape=(dim,)))
V = ufl.FunctionSpace(mesh, basix.ufl.element("Lagrange", cell, 1))
u, v = ufl.TrialFunction(V), ufl.TestFunction(V)

# Discontinuous coefficients can jump between phases. Set D to zero outside a phase to get that phase's matrix.
capacity = ufl.Coefficient(ufl.FunctionSpace(mesh, basix.ufl.element("DG", cell, 0)))
D = ufl.Coefficient(ufl.FunctionSpace(mesh, basix.ufl.element("DG", cell, 1, shape=(dim, dim))))
inflow = ufl.Coefficient(V)

mass = fd.forms.lumped_mass(u, v, capacity)
flux = fd.forms.flux(u, v, D)
boundary_flux = fd.forms.boundary_flux(inflow, v)
forms = [mass, flux, boundary_flux]
