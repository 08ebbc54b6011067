"""A resistor network on a lattice, without a matrix: one conductance for each point and axis.

Its points are red and black as on a chessboard, and a field is an array (2, places) by colour. Links that cross to
the next rank or round a wrapped edge are kept apart, as seams, and only neighbouring ranks exchange values. Where a
wrapped axis has an odd number of points, one more layer halves each link of its seam. So every link joins two colours.
The copies of split nodes follow the lattice's points in a field, and all their links are seams.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from ..backend.parallel import total
from .contacts import GROUPS, Contacts
from .lattice import Lattice
from .seams import HERE, SeamEnds, SeamLinks

RED, BLACK = 0, 1
_CHUNK = 200_000  # points whose links are made at a time


class Network:
    """`links`(part) gives the conductances on a part of the `lattice`, for each axis in units of its `scales`.

    With `is_whole` they are whole numbers below 128, and take one byte each. Any `contacts` split some nodes.
    Every method is collective.

    Attributes:
        shape: Of a field.
        counts: This rank's layers along each axis, with any added one.
        grid: What the compiled loops need of it.
        grounds: For each colour, the conductances to the ground and across the seams, as the loops take them.
        ends: Those of the seams.
        copies: The flat indices of the loops for the points that the contacts add.
    """

    def __init__(
        self,
        lattice: Lattice,
        links: Callable[[Lattice], list[np.ndarray]],
        scales: np.ndarray,
        is_whole: bool,
        contacts: Contacts | None = None,
    ) -> None:
        self.lattice, self.comm, own = lattice, lattice.comm, [count - 2 for count in lattice.shape]
        self._axes = [0, 2] if len(own) == 2 else [0, 1, 2]
        is_last = [own[0] > 0 and lattice.first + own[0] == lattice.counts[0], *[True] * (len(own) - 1)]
        self._added = [lattice.wraps and count % 2 == 1 and last for count, last in zip(lattice.counts, is_last)]
        self.counts = [count + added for count, added in zip(own, self._added)]
        self._padded = [count | 1 for count in self.counts[1:]]
        self._strides = [math.prod(self._padded[axis:]) for axis in range(len(own))]
        margin = self._strides[0] + 1
        self.origin = margin + lattice.first % 2
        self._beyond = (self.origin + self.counts[0] * self._strides[0] + 1) // 2
        self._homes = self._flat(contacts.homes) if contacts else np.empty(0, int)
        # Each copy has a place of its own, in the colour of its home unless it is the middle of a link.
        colours = (self._homes + (contacts.is_middle if contacts else 0)) % 2
        self.copies = 2 * (self._beyond + np.arange(len(colours))) + colours
        end = self._beyond + len(self.copies)
        self.shape = (2, end + margin // 2)
        self._links = np.zeros((2, 3, self.shape[1]), np.uint8 if is_whole else float)
        self._scales = scales
        self.grid = self._links, self._spread(scales, 1.0), self._spread(self._strides, 1), (margin // 2, end)
        for part in lattice.parts(_CHUNK):
            self._store(part, links(part))
        at_contacts = self._split(contacts) if contacts else []
        seamed = [axis for axis in range(len(own)) if lattice.wraps or (axis == 0 and self.comm.size > 1)]
        self.seams = [self._seam(axis) for axis in seamed] + at_contacts
        self.ends = SeamEnds(lattice, self.seams, self.shape[1])
        self.ground(np.empty(0, int), np.empty(0))

    def _spread(self, by_axis: np.ndarray | list, missing: float) -> tuple:
        """Three values, of which a picture lacks the middle one."""
        given = dict(zip(self._axes, by_axis))
        return tuple(type(missing)(given.get(axis, missing)) for axis in range(3))

    def _store(self, part: Lattice, links: list[np.ndarray]) -> None:
        layers = np.zeros((part.shape[0] - 2, *self._padded), self._links.dtype)
        first = self.origin + (part.first - self.lattice.first) * self._strides[0]
        for axis, link in zip(self._axes, links):
            own = link[part.inner]
            layers[tuple(map(slice, own.shape))] = own + 0.5 if layers.dtype == np.uint8 else own
            for k in (0, 1):
                values, (place, colour) = layers.ravel()[k::2], divmod(first + k, 2)
                self._links[colour, axis, place : place + len(values)] = values

    def _positions(self, indices: list[np.ndarray]) -> np.ndarray:
        """In a flattened field, of the box of points with these indices on this rank along each axis."""
        flat = self.origin + sum(stride * along for stride, along in zip(self._strides, np.ix_(*indices)))
        return self.positions(np.ravel(flat))

    def positions(self, flat: np.ndarray) -> np.ndarray:
        """In a flattened field, of the points with some flat indices of the loops."""
        return flat % 2 * self.shape[1] + flat // 2

    def flat_indices(self, positions: np.ndarray) -> np.ndarray:
        """The inverse of `positions`."""
        return positions % self.shape[1] * 2 + positions // self.shape[1]

    def _flat(self, keys: np.ndarray) -> np.ndarray:
        """The flat indices of the loops for the nodes of some keys of `Contacts`."""
        at = np.unravel_index(keys // GROUPS, self.lattice.counts)
        return self.origin + np.dot(self._strides, at) - self.lattice.first * self._strides[0]

    def _split(self, contacts: Contacts) -> list[SeamLinks]:
        """Give the nodes the links that they keep, and return those of their copies."""
        lattice, kept, links = self.lattice, contacts.kept, contacts.moved
        colours, places = np.divmod(self.positions(self._flat(kept.tails)), self.shape[1])
        rounding = 0.5 * (self._links.dtype == np.uint8)
        self._links[colours, np.take(self._axes, kept.axes), places] = kept.conductances + rounding
        layer, last_key = GROUPS * math.prod(lattice.counts[1:]), GROUPS * math.prod(lattice.counts)

        def found(keys: np.ndarray) -> np.ndarray:
            flat, is_copy = np.empty_like(keys), (keys % GROUPS > 0) | (keys >= last_key)
            flat[is_copy] = self.copies[np.searchsorted(contacts.copies, keys[is_copy])]
            flat[~is_copy] = self._flat(keys[~is_copy])
            return self.positions(flat)

        ahead = links.heads // layer - lattice.first
        is_here = (links.heads >= last_key) | ((ahead >= 0) & (ahead < lattice.shape[0] - 2))
        seams = []
        for way, own in [(HERE, links.where(is_here)), (0, links.where(~is_here))][: self.comm.size]:
            counts = np.ravel(lattice.across(way, np.full((2, 1), len(own.heads))))
            leaving = own.heads, self._scales[own.axes] * own.conductances, own.axes, own.shares
            heads, *arriving = (lattice.across(way, [values[:0], values], [counts[0], 0])[0] for values in leaving)
            points = found(np.append(heads, own.tails))
            seams.append(SeamLinks(way, len(heads), points, *map(np.append, arriving, leaving[1:])))
        return seams

    def layer(self, axis: int, index: int) -> np.ndarray:
        """The positions of a layer across an axis, by its index on this rank. There are none if it is another's."""
        indices = [np.arange(count) for count in self.counts]
        indices[axis] = indices[axis][indices[axis] == index]
        return self._positions(indices)

    def copies_in(self, axis: int, layer: int) -> np.ndarray:
        """The positions of this rank's copies of the nodes in a layer across an axis, by its index in the lattice."""
        return self.positions(self.copies[self.indices(self.copies)[axis] == layer])

    @functools.cached_property
    def nodes(self) -> np.ndarray:
        """The positions of this rank's points of the lattice, in its order."""
        layers, *others = (np.arange(count - 2) for count in self.lattice.shape)
        parts = np.array_split(layers, 1 + len(layers) * self._strides[0] // _CHUNK)
        return np.concatenate([self._positions([part, *others]).astype(np.int32) for part in parts])

    @functools.cached_property
    def spare(self) -> np.ndarray:
        """The positions in a field that are not among the `nodes`."""
        is_spare = np.ones(math.prod(self.shape), bool)
        is_spare[self.nodes] = False
        return np.flatnonzero(is_spare)

    def put(self, values: np.ndarray, field: np.ndarray, factor: float = 1.0) -> None:
        """Give a `field` these values times a `factor` at the `nodes`."""
        from . import network_loops

        network_loops.put(read_only(np.ascontiguousarray(values)), self.nodes, float(factor), field.ravel())

    def fill_copies(self, field: np.ndarray) -> None:
        """Give the copies of split nodes the `field`'s values at their homes."""
        field.ravel()[self.positions(self.copies)] = field.ravel()[self.positions(self._homes)]

    def at_nodes(self, field: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """A field's values at the `nodes`."""
        from . import network_loops

        out = np.empty(len(self.nodes)) if out is None else out
        network_loops.take(field.ravel(), self.nodes, out)
        return out

    def indices(self, flat: np.ndarray) -> list[np.ndarray]:
        """Where along each axis of the whole lattice the points with some flat indices of the loops lie."""
        flat, is_copy = flat.copy(), (flat >= 2 * self._beyond) & bool(len(self.copies))
        flat[is_copy] = self._homes[flat[is_copy] // 2 - self._beyond]
        found = list(np.unravel_index(flat - self.origin, (max(self.counts[0], 1), *self._padded)))
        return [found[0] + self.lattice.first, *found[1:]]

    def blocks(self, numbers: list[np.ndarray]) -> tuple:
        """The loops' form of a number for each of this rank's layers along each axis."""
        given = dict(zip(self._axes, numbers))
        return tuple(np.asarray(given.get(axis, [0]), np.int64) for axis in range(3))

    def count(self, chosen: np.ndarray) -> int:
        """How many points of the lattice on this rank are true in a field."""
        added = [self.layer(axis, self.counts[axis] - 1) for axis, is_added in enumerate(self._added) if is_added]
        return int(np.count_nonzero(chosen) - sum(np.count_nonzero(chosen.ravel()[points]) for points in added))

    def _at(self, axis: int, points: np.ndarray) -> tuple:
        colours, places = np.divmod(points, self.shape[1])
        return colours, self._axes[axis], places

    def _seam(self, axis: int) -> SeamLinks:
        """Take the links out of the last layer."""
        points = np.array([self.layer(axis, 0), self.layer(axis, self.counts[axis] - 1)])
        if self._added[axis]:
            before = self._at(axis, self.layer(axis, self.counts[axis] - 2))
            self._links[before] *= 2
            self._links[self._at(axis, points[1])] = self._links[before]
        leaving = self._scales[axis] * self._links[self._at(axis, points[1])]
        self._links[self._at(axis, points[1])] = 0
        arriving = self.lattice.across(axis, np.array([leaving, leaving]))[0]
        is_first = axis > 0 or self.lattice.first == 0
        is_halved = [self.lattice.wraps and self.lattice.counts[axis] % 2 == 1 and is_first, self._added[axis]]
        shares = np.where(is_halved, 0.0, 1.0).repeat(len(leaving))
        return SeamLinks(min(axis, HERE), len(leaving), points.ravel(), np.append(arriving, leaving), axis, shares)

    def ground(self, points: np.ndarray, conductances: np.ndarray, everywhere: np.ndarray | None = None) -> None:
        """Tie some `points` to the ground, and perhaps all by a field of conductances, in place of the earlier ones."""
        grounds = []
        for colour, dense in enumerate([None, None] if everywhere is None else everywhere):
            own = points // self.shape[1] == colour
            places = np.append(points[own] % self.shape[1], self.ends.places[colour])
            places, which = np.unique(places, return_inverse=True)
            values = np.append(conductances[own], self.ends.conductances[colour])
            values = np.bincount(which, values, len(places)).astype(float)
            if dense is None:
                grounds.append(given(None, places, values))
                continue
            # The loops would otherwise add the two parts in every pass.
            dense = dense.copy()
            dense[places] += values
            grounds.append(given(dense))
        self.grounds = tuple(grounds)

    def link_sums(self, points: np.ndarray) -> np.ndarray:
        """The sum of the conductances at some points, without those to the ground or across a seam."""
        (colours, places), sums = np.divmod(points, self.shape[1]), np.zeros(len(points))
        for axis, scale, stride in zip(self._axes, self._scales, self._strides):
            behind = self._links[1 - colours, axis, places + colours - (stride + 1) // 2]
            sums += scale * self._links[colours, axis, places] + scale * behind
        return sums

    def diagonal(self) -> np.ndarray:
        """The field of the sum of the conductances at each point, with those to the ground."""
        field = np.zeros(self.shape)
        for colour, values in enumerate(field):
            self.smooth(colour, None, np.ones(len(values)), values)
        return np.reciprocal(field, out=field, where=field > 0)

    def seam_inflow(self, colour: int, others: np.ndarray) -> np.ndarray:
        """What the other colour's values send across the seams, into each of the `ends` of one colour."""
        return self.ends.inflow(colour, others[self.ends.places[1 - colour]])

    def smooth(self, colour: int, others: np.ndarray | None, load: np.ndarray, out: np.ndarray) -> None:
        """Give `out` the values of one colour that balance their `load`, for those of the other colour or for zeros."""
        from . import network_loops

        loads, neighbours = given(load), (read_only(np.empty(0)), 1)
        if others is not None:
            loads = given(load, self.ends.places[colour], self.seam_inflow(colour, others))
            neighbours = read_only(others), len(others)
        network_loops.smooth(self.grid, colour, self.grounds[colour], neighbours, loads, out)

    def add_inflow(self, colour: int, others: np.ndarray, out: np.ndarray) -> None:
        """Add to `out` what the other colour's values send into the points of one colour, if those are at 0."""
        from . import network_loops

        base = given(out, self.ends.places[colour], self.seam_inflow(colour, others))
        network_loops.outflow(self.grid, colour, (read_only(others), len(others)), given(), (0.0,) * 3, base, -1.0, out)

    def free_outflow(self, field: np.ndarray, rises: np.ndarray, out: np.ndarray, factor: float = 1.0) -> None:
        """Give `out` the net flow along the links times a `factor`. The field has also the `rises` over a pixel."""
        from . import network_loops

        for colour in (RED, BLACK):
            fields = (read_only(field[1 - colour]), self.shape[1]), given(field[colour])
            network_loops.outflow(self.grid, colour, *fields, self._spread(rises, 0.0), given(), factor, out[colour])
        for seam in self.seams:
            np.add.at(out.ravel(), seam.points, factor * seam.conductances * seam.drops(self.lattice, field, rises))

    def energy(self, first: np.ndarray, first_rises: np.ndarray, field: np.ndarray, rises: np.ndarray) -> float:
        """The sum over all links of the conductance times the rises of two such fields."""
        from . import network_loops

        found = network_loops.energy(self.grid, first, self._spread(first_rises, 0.0), field, self._spread(rises, 0.0))
        for seam in self.seams:
            drops = seam.drops(self.lattice, first, first_rises) * seam.drops(self.lattice, field, rises)
            found += seam.conductances[: seam.heads] @ drops[: seam.heads]
        return float(total(self.comm, found))


def given(dense: np.ndarray | None = None, places: np.ndarray | None = None, values: np.ndarray | None = None) -> tuple:
    """The loops' form of a value for each point of one colour: a `dense` array, plus `values` at ascending `places`."""
    sparse = (np.empty(0, int), np.empty(0)) if places is None else (places, values)
    return read_only(np.empty(0) if dense is None else dense), *sparse


def read_only(array: np.ndarray) -> np.ndarray:
    """PETSc's inputs are read-only. Making all inputs so spares compiling each loop twice."""
    view = array.view()
    view.flags.writeable = False
    return view
