"""The rows of the benchmarks for cells, pictures and scans."""

import numpy as np
from measuring import in_turns, ours, peer, ratio, samples, script


def steady(side, ranks=1):
    return ours("picture", ranks, side=side, repeats=3)


def curve(side, **options):
    return ours("picture", side=side, order=0.5, curve=True, **options)


def volume():
    """Three axes of the 128^3 electrode crop against TauFactor."""
    theirs = peer("taufactor_volume", side=128)
    plain, full = (ours("volume", side=128, bounds=bounds, repeats=2) for bounds in (False, True))
    ratio("TauFactor / ours without bounds", theirs["seconds"], plain["seconds"])
    ratio("TauFactor / ours with them", theirs["seconds"], full["seconds"])
    print(*(f"  {name} {np.array(full[name])}" for name in ("lower", "estimate", "upper")), sep="\n")
    print(f"  TauFactor {np.array(theirs['diagonal'])}; GB: {theirs['gigabytes']:.2f}, ours {full['gigabytes']:.2f}")


def openimpala():
    """Three axes of the 64^3 electrode crop against OpenImpala."""
    theirs, full = peer("openimpala_volume", side=64), ours("volume", side=64, bounds=True, repeats=2)
    ratio("64^3, OpenImpala / ours with bounds", theirs["seconds"], full["seconds"])
    print(f"  OpenImpala over our lower bound {np.divide(theirs['diagonal'], full['lower'])}")


def large():
    """The whole 256^3 electrode with its bounds, against the 128^3 crop and on two ranks."""
    one, two = in_turns("volume", side=256, bounds=True)
    ratio("memory above the imports, a rank of 2 / 1 rank", two["above"], one["above"], "GB")
    ratio("256^3 / 128^3", one["seconds"], ours("volume", side=128, bounds=True, repeats=2)["seconds"])
    print(f"  lower bound {np.array(one['lower'])}, {one['gigabytes']:.2f} GB")


def representative():
    """The cost of the study of sub-volumes."""
    for job, side in (("volume", 128), ("picture", 1000)):
        plain, full = (ours(job, side=side, bounds=True, representative=value)["seconds"] for value in (False, True))
        ratio(f"{job} of side {side}, with / without", full, plain)


def scatter():
    """The stated standard errors against the true scatter, for three random media."""
    script("scatter.py", "100", "100")


def huge():
    """The electrode mirrored to 512^3, on one rank and on two. Its lower bound is that of the 256^3."""
    found, half = (ours("volume", side=side, bounds=True) for side in (512, 256))
    difference = np.abs(np.divide(found["lower"], half["lower"]) - 1).max()
    print(f"  {found['seconds']:.0f} s, {found['gigabytes']:.2f} GB; the lower bounds differ by {difference:.0e}")
    two = ours("volume", 2, side=512, bounds=True)
    ratio("1 rank / 2 ranks", found["seconds"], two["seconds"])
    ratio("memory above the imports, a rank of 2 / 1 rank", two["above"], found["above"], "GB")


def scan():
    """Memory in the solid of a 64^3 crop, without holes and with them, against its steady tensor."""
    for holes in (False, True):
        found = ours("scan", side=64, holes=holes)
        for name in ("response", "curves"):
            ratio(f"holes={holes}, {name} / classical", found[name], found["classical"])


def fibres():
    """Synthetic fibres of 128^3 voxels with an anisotropy of 10, against the same with a scalar D."""
    tensors, scalar = ours("fibres", side=128, along=10.0), ours("fibres", side=128, along=None)
    ratio("tensors / scalar", tensors["seconds"], scalar["seconds"])
    print(f"  {tensors['gigabytes']:.2f} GB")


def impedance():
    """25 frequencies of the pores of a 64^3 crop, against their steady tensor."""
    found = ours("impedance", side=64)
    ratio("impedance / steady", found["seconds"], found["steady"])


def structure():
    """The storage kernel of a cell with a slow phase against its curves, and a sample against direct simulation."""
    for name, dim, side in (("512^2 pixels of spruce", 2, 512), ("64^3 voxels of the electrode", 3, 64)):
        kernel, curves = (ours("slow_phase", dim=dim, side=side, curves=curves) for curves in (False, True))
        ratio(f"{name}, kernel / curves", kernel["seconds"], curves["seconds"])
        ratio("  memory above the imports", kernel["above"], curves["above"], "GB")
    found = ours("row_of_grains", count=32)
    ratio("32 cells, homogenised / direct", found["seconds"], found["direct"])
    print(f"  the uptakes differ by {found['error']:.4f}")


def taufactor():
    """Steady tensor of the 512 x 512 spruce crop, against TauFactor."""
    theirs, mine, full = peer("taufactor", side=512), steady(512), ours("picture", side=512, repeats=3, bounds=True)
    ratio("TauFactor / ours without bounds", theirs["seconds"], mine["seconds"])
    ratio("TauFactor / ours with them", theirs["seconds"], full["seconds"])
    print(f"  TauFactor over our lower bound {np.divide(theirs['diagonal'], full['lower'])}")
    print(f"  TauFactor converged: {theirs['converged']}")


def pyamg():
    """Steady tensor at a million unknowns, against scikit-fem with PyAMG."""
    mine = steady(1000)
    for hierarchy in ("ruge_stuben_solver", "smoothed_aggregation_solver"):
        theirs = peer("skfem_pyamg", side=1000, hierarchy=hierarchy)
        ratio(f"{hierarchy} / ours", theirs["seconds"], mine["seconds"])
        difference = np.abs(np.divide(theirs["diagonal"], mine["diagonal"]) - 1).max()
        print(f"  the tensors differ by {difference:.0e}; GB: {theirs['gigabytes']:.2f}, ours {mine['gigabytes']:.2f}")


def curves():
    """The curve from 1e-3 to 1e7 at the wood contrast, against our steady run and two ranks."""
    for side in (256, 512):
        print(f"  {curve(side)['unknowns']:,} unknowns")
        ratio("with times / without", curve(side)["seconds"], ours("picture", side=side, order=0.5)["seconds"])
        job = {"side": side, "order": 0.5, "curve": True, "repeats": 2}
        in_turns("picture", rounds=2, **job)
        found, exact = np.array(curve(side)["curves"]), curve(side, rtol=1e-8)["curves"]
        error = np.abs(found - exact).max(axis=(2, 3)) / np.abs(exact).max(axis=(2, 3))
        print(f"  error against rtol = 1e-8: {error.max():.0e}; {curve(side)['gigabytes']:.2f} GB")


def circle():
    """The circle's whole curve, against the paper's full-history scheme to t = 100."""
    found = ours("circle")
    ratio("stepped / curve", found["stepped"], found["seconds"])
    print("  errors at t = 100: curve {:.1e}, stepped {:.1e}".format(*np.divide(found["values"], 3.533003) - 1))


def multigrid():
    """A 64^3 volume whose D is a UFL field, which is assembled: GAMG against our multigrid."""
    ratio("GAMG / ours", *(ours("assembled", side=64, pc_type=name)["seconds"] for name in ("gamg", None)))


def ranks():
    """The steady tensor at a million unknowns, on 1 rank against 2."""
    in_turns("picture", side=1000, repeats=2)


def scaling():
    """A million unknowns against 100,000."""
    for work in (steady, curve):
        ratio(f"{work.__name__}, time", work(1000)["seconds"], work(316)["seconds"])
        ratio(f"{work.__name__}, memory", work(1000)["gigabytes"], work(316)["gigabytes"], "GB")


def whole():
    """The whole 3000 x 3000 spruce mask, steady, by contours."""
    found = ours("picture", side=3000, meshing="contours")
    print(
        f"  {found['unknowns']:,} unknowns, {found['seconds']:.0f} s, {found['gigabytes']:.2f} GB, {found['diagonal']}"
    )


def sweep():
    """20 moistures with the kernel against a plain wood run, on spruce by contours and by pixels."""
    found = samples("sweep")
    ratio("the command", *found["command"])
    ratio("without reading and meshing", *found["solves"])
    ratio("by pixels, the whole process without the kernel", *found["pixels"])
