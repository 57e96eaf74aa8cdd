"""Groups of ranks that solve side by side."""

from collections.abc import Mapping, Sequence

from mpi4py import MPI
import numpy as np

from .._arguments import require_count
from .._arrays import Array
from .._frozen import Frozen
from .._parallel import fail_together, on_any_rank
from .._repr import described
from ..engine.guards import require_same_on_all_ranks
from ..variables.watch import fingerprint


class Groups(Frozen):
    """The ranks of ``comm``, split into ``count`` equal groups of neighbours. Collective.

    Every group runs the whole script, on a mesh of its own that is built on ``groups.comm``.
    ``Cases``, ``PolynomialChaos`` and ``MonteCarlo`` share their solves out among them, and give
    all the same results, bit for bit.

    Args:
        count: How many groups. It must divide the number of ranks.
        comm: All the ranks.

    Attributes:
        count: The number of groups.
        index: This rank's group, from 0: write files only where it is 0.
        comm: The ranks of this rank's group.

    Example:
        >>> groups = af.Groups(MPI.COMM_WORLD.size)  # of one rank each
        >>> mesh = dolfinx.mesh.create_unit_square(groups.comm, 4, 4)
    """

    _instead = ""

    def __init__(self, count: int, comm: MPI.Intracomm = MPI.COMM_WORLD) -> None:
        with fail_together(comm):
            require_count(count, "The count of groups")
            if comm.size % count:
                raise ValueError(
                    f"{comm.size} ranks do not make {count} equal groups. Take a count that "
                    "divides the number of ranks."
                )
        require_same_on_all_ranks(np.array(count), "the count of groups", comm)
        self.count, self._everyone = int(count), comm
        self.index, place = divmod(comm.rank, comm.size // self.count)
        self.comm = comm if count == 1 else MPI.Intracomm(comm.Split(self.index))
        self._peers = MPI.COMM_SELF if count == 1 else MPI.Intracomm(comm.Split(place))
        """The ranks that hold the same part of the mesh, one in each group."""

    def __repr__(self) -> str:
        return described(self, self.count, index=self.index)

    def _share(self, count: int) -> slice:
        """This group's part of some items. Neighbours stay together, to start from each other."""
        return slice(count * self.index // self.count, count * (self.index + 1) // self.count)

    def _sum(self, share: Array) -> Array:
        """The sum over the groups. Collective."""
        total = np.empty_like(share, order="C")
        # An Allreduce may round differently on each rank.
        self._peers.Reduce(np.ascontiguousarray(share), total)
        self._peers.Bcast(total)
        return total

    def _require_same(self, named: Mapping[str, Sequence[Array]]) -> None:
        """Refuse arrays that differ between the groups. Collective."""
        if self.count == 1:
            return
        own = [(name, fingerprint(arrays)) for name, arrays in named.items()]
        gathered = self._peers.allgather(own)
        differing = [entry[0] for entry in own if any(entry not in other for other in gathered)]
        if on_any_rank(self._everyone, differing):
            name = next(names[0] for names in self._everyone.allgather(differing) if names)
            raise ValueError(
                f"The groups disagree on {name}. Each must build the same mesh, with the same "
                "partition, and give it the same data: seed random numbers by groups.comm.rank, "
                "not by the rank in the world."
            )
