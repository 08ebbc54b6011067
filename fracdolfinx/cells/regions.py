"""Matches the tags that a caller names with the parts of a mesh."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass

from mpi4py import MPI

import dolfinx
import numpy as np

from .. import _compat
from ..backend.geometry import owned_cells
from ..backend.parallel import anywhere, joined
from ..errors import InputError
from ..pictures.tags import OTHER, Naming, Tag, ends_of_range, listed


@dataclass(frozen=True, eq=False)
class Tagging:
    """The tags by which the regions of a cell, numbered from 0 to `count` - 1, are known.

    Attributes:
        namings: Maps from a tag to its regions. The first that fits all the caller's tags is used.
        picture: Whether tags are pixel values. A crop may lack one, so unknown tags are then allowed.
    """

    count: int
    namings: Sequence[Naming]
    picture: bool = False

    def table(self, tags: Sequence[Tag]) -> np.ndarray:
        """For each region, the position in `tags` of the tag that covers it."""
        attempts = [self._try(naming, tags) for naming in self.namings]
        # A picture may lack a tag, but a naming that knows none of them would leave everything to "other".
        if fitting := [table for table, problem in attempts if not problem]:
            return max(fitting, key=lambda table: len(np.unique(table))) if OTHER in tags else fitting[0]
        problem, known = attempts[0][1], listed(list(self.namings[0]))
        if self.picture:
            raise InputError(
                f"{problem} The picture has the values {known}. Give each one a phase with "
                "`phases={VALUE: Phase(...)}`, or split a grey picture in two with `threshold`."
            )
        raise InputError(f"{problem} The cell has the tags {known}. Cover it once with `phases={{TAG: Phase(...)}}`")

    def _regions(self, naming: Naming, tag: Tag) -> list[int]:
        """The regions of a tag or of a range of tags."""
        # A physical name may look like a number, which the command line has made into one.
        if regions := list(naming.get(tag, naming.get(str(tag).lower() if self.picture else str(tag), []))):
            return regions
        low, high = ends_of_range(tag) or (1, 0)
        tags = (known for known in naming if not isinstance(known, str))
        within = [known for known in tags if low <= known <= high] if low <= high else []
        return [region for known in within for region in naming[known]]

    def _try(self, naming: Naming, tags: Sequence[Tag]) -> tuple[np.ndarray, str]:
        table, has_other = np.full(self.count, -1, dtype=np.int32), OTHER in tags and OTHER not in naming
        for position, tag in enumerate(tags):
            regions = self._regions(naming, tag)
            if not regions and not self.picture and tag != OTHER:
                return table, f"There is no tag {tag!r}."
            if (taken := int(table[regions].max(initial=-1))) >= 0:
                return table, f"The tags {tags[taken]!r} and {tag!r} overlap."
            table[regions] = position
        if has_other and len(tags) > 1 and table.max() < 0:
            return table, f"Of the tags {listed(tags)}, only {OTHER!r} is there."
        if has_other:
            table[table < 0] = list(tags).index(OTHER)
        if table.min() >= 0:
            return table, ""
        bare = [tag for tag, regions in naming.items() if np.all(table[list(regions)] < 0)]
        return table, f"There is no phase for {listed(bare)}."

    def numbers(self) -> np.ndarray:
        """An integer tag for each region: that of the smallest numbered group around it, or else 0."""
        # Colours of one brightness have no number, so they count down from -1.
        result = -1 - np.arange(self.count, dtype=np.int32) if self.picture else np.zeros(self.count, dtype=np.int32)
        for tag, regions in sorted(self.namings[0].items(), key=lambda item: -len(item[1])):
            if isinstance(tag, numbers.Integral) and abs(tag) < 2**31:
                result[list(regions)] = tag
        return result


def tagged_regions(mesh: dolfinx.mesh.Mesh, cell_tags: dolfinx.mesh.MeshTags | None) -> tuple[np.ndarray, Tagging]:
    """The region of each owned cell, with one region for each tag. Without tags, the whole mesh has tag 1."""
    count, comm = owned_cells(mesh), mesh.comm
    if cell_tags is None:
        return np.zeros(count, dtype=np.int32), Tagging(1, [{1: [0]}])
    if not isinstance(cell_tags, dolfinx.mesh.MeshTags) or cell_tags.dim != mesh.topology.dim:
        raise InputError(f"cell_tags must be MeshTags of the mesh's cells (dimension {mesh.topology.dim}).")
    if anywhere(comm, not _compat.belong_to(cell_tags, mesh)):
        raise InputError("cell_tags belong to another mesh. Make them from this one.")
    own = cell_tags.indices < count
    tags = np.unique(joined(comm, np.unique(cell_tags.values[own])))
    regions = np.full(count, -1, dtype=np.int32)
    regions[cell_tags.indices[own]] = np.searchsorted(tags, cell_tags.values[own])
    if untagged := comm.allreduce(np.count_nonzero(regions < 0), MPI.SUM):
        raise InputError(f"{untagged} cells have no tag in cell_tags. Tag every cell.")
    return regions, Tagging(len(tags), [{tag: [region] for region, tag in enumerate(tags.tolist())}])
