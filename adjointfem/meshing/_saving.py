"""The folder from which a killed optimisation goes on, on the mesh that it had reached.

``remeshing.json`` says whose it is, and holds the history of the meshes that are done. The folder
``mesh<n>`` has that mesh's own iterates and, but for the first, ``mesh.xdmf`` and ``carried.npz``.
"""

import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from .._parallel import comm_of, fail_together
from ..io import Domain, load_fields, read_mesh, save_fields, write_mesh
from ..io._files import replacing
from ..optimize.result import history_of
from ..optimize.saving import refusal
from ..variables.expressions import Terminal

FORMAT_VERSION = 1


class MeshArchive:
    """Every method is collective."""

    def __init__(self, folder: Path, first: Domain) -> None:
        self._folder, self._first, self._comm = folder, first, comm_of(first.mesh)
        geometry = first.mesh.geometry
        own = geometry.x[: geometry.index_map().size_local]
        self._outline = self._comm.allreduce(np.append(len(own), (own**2).sum(axis=0))).tolist()
        self.history: np.recarray | None = None
        """That on the meshes before the present one."""
        with fail_together(self._comm):
            if self._comm.rank == 0 and (folder / "remeshing.json").exists():
                self.history = self._read()
        self.history = self._comm.bcast(self.history)

    @property
    def present(self) -> Path:
        """The present mesh's folder."""
        return self._folder / f"mesh{0 if self.history is None else self.history.stage[-1] + 1}"

    def domain(self) -> Domain:
        """The present mesh, as it was made."""
        path, dim = self.present / "mesh.xdmf", self._first.mesh.geometry.dim
        return self._first._alike(read_mesh(path, self._comm, gdim=dim))

    def load(self, carried: Mapping[str, Terminal]) -> None:
        if carried:
            load_fields(self.present / "carried.npz", carried)

    def reread(self, domain: Domain, history: np.recarray) -> Domain:
        """A new mesh, shared among the ranks as it will be when a later run reads it."""
        self.history = history
        write_mesh(self.present / "mesh.xdmf", domain)
        return self.domain()

    def commit(self, carried: Mapping[str, Terminal]) -> None:
        """From now on, a later run starts on the new mesh."""
        assert self.history is not None
        if carried:
            save_fields(self.present / "carried.npz", carried)
        rows = [[*row[:-1], row[-1].tolist()] for row in self.history.tolist()]
        about = {"format": FORMAT_VERSION, "first mesh": self._outline, "history": rows}
        with fail_together(self._comm):
            if self._comm.rank == 0:
                with replacing(self._folder / "remeshing.json") as file:
                    file.write(json.dumps(about).encode())

    def _read(self) -> np.recarray:
        try:
            about = json.loads((self._folder / "remeshing.json").read_text())
            if about["format"] != FORMAT_VERSION:
                fault = f"its format is {about['format']}, which a newer release wrote"
            elif not np.allclose(about["first mesh"], self._outline, rtol=1e-10, atol=0):
                fault = "it began on another mesh"
            else:
                return history_of([*map(tuple, about["history"])], len(about["history"][0][-1]))
        except (OSError, LookupError, TypeError, ValueError):
            fault = "remeshing.json is damaged"
        raise refusal(self._folder, fault)
