"""A Nastran or Abaqus model of shells, with its sections as fields."""

import os
from functools import cache
from itertools import combinations
from pathlib import Path
from typing import Any

from mpi4py import MPI
import numpy as np
import scipy
from dolfinx import fem

from ..._arrays import Array
from ..._frozen import Frozen
from ..._machine import notify
from ..._parallel import comm_of, fail_together
from ..._repr import counted, described
from ...assembly.nodal import place_of
from ...physics import laminate, shell
from ...physics._layers import Section
from ...variables.spaces import cell_dofs
from ...variables.state import State
from ._abaqus_shells import read_abaqus_shells
from ._files import parsing
from ._formats import Format, format_of
from ._layups import NO_LIMIT, Element, Layup, Material, Shells, normal_of
from ._nastran_shells import read_nastran_shells
from ._raw_mesh import MeshError
from .domain import Domain
from .reading import read_mesh

_READERS = {Format.NASTRAN: read_nastran_shells, Format.ABAQUS: read_abaqus_shells}


class ShellDeck(Frozen):
    """What ``read_shell_deck`` gives. Its functions have a value in each cell, and may be controls.

    Attributes:
        domain: The mesh, whose regions are the deck's properties or element sets.
        section: A ``shell.Isotropic`` if every cell is one such sheet, and else a ``Laminate``.
        thicknesses: A function for each ply, from the bottom. It is zero where a lay-up has fewer.
        angles: Likewise, in radians.
        offset: The height of the section's middle above the mesh.
        direction: The plies' zero angle.
        outward: Each element's normal.

    Example:
        >>> grids = "GRID,1,,0.,0.\\nGRID,2,,2.,0.\\nGRID,3,,0.,1.\\nCTRIA3,1,7,1,2,3\\n"
        >>> cards = "PSHELL,7,1,.01,1\\nMAT1,1,7.+10,,.3,2700.\\nENDDATA\\n"
        >>> print(grids + cards, file=open("plate.bdf", "w"), flush=True)
        >>> af.read_shell_deck("plate.bdf")
        ShellDeck(1 cell, 1 layer)
    """

    def __init__(self, domain: Domain, shells: Shells) -> None:
        self.domain, elements = domain, _elements_of_cells(domain, shells)
        layups = list(dict.fromkeys(element.layup for element in shells.elements))
        numbers = {layup: i for i, layup in enumerate(layups)}
        which = np.array([numbers[element.layup] for element in elements], int)
        spaces = cache(lambda shape: fem.functionspace(domain.mesh, ("DG", 0, shape)))

        def function(values: Array, name: str) -> fem.Function:
            field = fem.Function(spaces(values.shape[1:]), name=name)
            field.x.array[cell_dofs(field.function_space).ravel()] = values.ravel()
            return field

        @cache
        def number(values: tuple[float, ...]) -> Any:
            """By lay-up; a function only if they differ."""
            return (
                values[0]
                if len(set(values)) == 1
                else function(np.array(values)[which], "a property")
            )

        count = max(len(layup.plies) for layup in layups)
        stacks = [_padded(layup, count) for layup in layups]
        materials, thicknesses, degrees = zip(
            *(zip(*plies, strict=True) for plies in zip(*stacks, strict=True)), strict=True
        )
        self.thicknesses = [
            function(np.array(t)[which], f"thickness {i}") for i, t in enumerate(thicknesses)
        ]
        self.angles = [function(np.radians(a)[which], f"angle {i}") for i, a in enumerate(degrees)]
        offsets = np.array([layup.offset for layup in layups])
        self.offset: Any = function(offsets[which], "offset") if offsets.any() else 0
        self.direction = function(np.reshape([e.direction for e in elements], (-1, 3)), "direction")
        self.outward = function(
            np.reshape([normal_of(e.corners) for e in elements], (-1, 3)), "outward"
        )

        @cache
        def lamina(column: tuple[Material, ...]) -> laminate.Lamina:
            m = Material(*map(number, zip(*column, strict=True)))
            has_limits = any(min(each[9:14]) < NO_LIMIT for each in column)
            strengths = laminate.Strengths(*m[9:]) if has_limits else None
            given: dict[str, Any] = {
                "G13": m.G13,
                "G23": m.G23,
                "density": m.density,
                "strengths": strengths,
            }
            return laminate.Lamina(*m[:4], expansion=(m.along, m.across), **given)

        self.section: Section
        if count == 1 and all(m.is_isotropic for m in materials[0]):
            m = Material(*map(number, zip(*materials[0], strict=True)))
            self.section = shell.Isotropic(
                m.E1, m.nu12, self.thicknesses[0], density=m.density, expansion=m.along
            )
        else:
            plies = map(laminate.Ply, map(lamina, materials), self.thicknesses, self.angles)
            self.section = laminate.Laminate(list(plies))

    def __repr__(self) -> str:
        cells = self.domain.mesh.topology.index_map(2).size_global
        return described(self, counted(cells, "cell"), counted(len(self.thicknesses), "layer"))

    def shell(self, u: State, **options: Any) -> "shell.Shell":
        """The ``shell.Shell`` of a state on its mesh. The options are that class's. Collective."""
        own: dict[str, Any] = {
            "section": self.section,
            "offset": self.offset,
            "outward": self.outward,
        }
        direction = self.direction if self.section._has_axes else None
        own |= {"direction": direction} | options
        return shell.Shell(u, **own)


def read_shell_deck(
    path: str | os.PathLike[str], comm: MPI.Intracomm = MPI.COMM_WORLD
) -> ShellDeck:
    """Read the shells of a Nastran or an Abaqus deck, with their sections. Collective.

    It reads thicknesses, materials, lay-ups, offsets and material axes. What it cannot honour is an
    error or a notice that names it. Loads and supports are only groups, as in ``read_mesh``.

    Args:
        path: The deck.
        comm: The ranks that share the mesh.

    Example:
        >>> grids = "GRID,1,,0.,0.\\nGRID,2,,2.,0.\\nGRID,3,,0.,1.\\nCTRIA3,1,7,1,2,3\\n"
        >>> cards = "PSHELL,7,1,.01,1\\nMAT1,1,7.+10,,.3,2700.\\nENDDATA\\n"
        >>> print(grids + cards, file=open("plate.bdf", "w"), flush=True)
        >>> deck = af.read_shell_deck("plate.bdf")
        >>> af.integrate(deck.shell(af.State(shell.function_space(deck.domain.mesh))).mass * ufl.dx)
        27.0
    """
    domain, shells = read_mesh(path, comm, gdim=3), Shells()
    try:
        with fail_together(comm), parsing():
            if comm.rank == 0:
                if (kind := format_of(Path(path))) not in _READERS or domain.mesh.topology.dim != 2:
                    raise MeshError(
                        "it is no Nastran or Abaqus deck of shells alone. Use read_mesh."
                    )
                shells = _READERS[kind](Path(path))
        deck = ShellDeck(domain, shells := comm.bcast(shells))
    except MeshError as error:
        raise ValueError(f"Cannot read the shells of {path}: {error}") from error.__cause__
    for notice in dict.fromkeys(shells.notices):
        notify(comm, f"{path}: {notice}")
    return deck


def _padded(layup: Layup, count: int) -> list[Any]:
    """With the added mass in its densities, and its top ply repeated with no thickness."""
    added = layup.added_mass / layup.thickness
    plies = [
        p._replace(material=p.material._replace(density=p.material.density + added))
        for p in layup.plies
    ]
    return plies + [plies[-1]._replace(thickness=0.0)] * (count - len(plies))


def _elements_of_cells(domain: Domain, shells: Shells) -> list[Element]:
    """A cell is an element or a half of one, and is known by the mean of its corners."""
    mesh, count = domain.mesh, domain.mesh.ufl_cell().num_vertices
    x = mesh.geometry.x[mesh.geometry.dofmaps[0][:, :count]]
    owners, centres = [], [np.full(3, 1e150)]
    for element in shells.elements:
        for corners in combinations(element.corners, count):
            owners.append(element)
            centres.append(np.mean(corners, axis=0))
    distances, found = scipy.spatial.KDTree(centres).query(x.mean(axis=1))
    with fail_together(comm_of(mesh)):
        if (is_lost := distances > 1e-6 * np.ptp(x, axis=1).max(axis=1)).any():
            raise MeshError(
                f"the cell at {place_of(x[is_lost][0].mean(axis=0))} has no shell section."
            )
    return [owners[i - 1] for i in found]
