"""Synthetic decks of two square cells, one flat and one upright, and a triangle."""

import adjointfem as af
from adjointfem.physics import laminate, shell
from mpi4py import MPI
import numpy as np
import pytest

pytestmark = pytest.mark.parallel

POINTS = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (1, 0, 1), (1, 1, 1), (0.5, -1, 0)]
FLAT, UPRIGHT, TRIANGLE = (0.6, 0.3, 0), (1, 0.3, 0.6), (0.5, -0.3, 0)
GRIDS = "".join(f"GRID,{i},,{x:.1f},{y:.1f},{z:.1f}\n" for i, (x, y, z) in enumerate(POINTS, 1))
NASTRAN = f"""{GRIDS}CQUAD4,1,10,1,2,3,4,30.,.02
CQUAD4,2,20,2,5,6,3,5
CTRIA3,3,10,2,1,7
,,,.1,.2,.3
CORD2R,5,,0.,0.,0.,1.,0.,0.
,0.,1.,1.
PSHELL,10,1,.1,1,,1,,3.
PCOMP,20,-.1,,,,,,SYM
,2,.1,45.,YES,,.05,-45.
MAT1,1,70.,,.25,2.,1.-5
MAT8,2,140.,10.,.3,5.,5.,3.,1.5
,1.-6,3.-5,,15.,12.,.5,2.5,.7
ENDDATA
"""
NODES = "".join(f"{i}, {x}, {y}, {z}\n" for i, (x, y, z) in enumerate(POINTS, 1))
ABAQUS = f"""*Node
{NODES}*Element, type=S4R, elset=Floor
1, 1, 2, 3, 4
*Element, type=S4R, elset=Wall
2, 2, 5, 6, 3
*Orientation, name=Up
0., 1., 1., 0., -1., 1.
3, 0.
*Shell Section, elset=Floor, material=Alloy, offset=-0.2, density=3.
0.1, 5
*Shell Section, elset=Wall, composite, symmetric, orientation=Up, offset=-0.16666666666667
0.1, 3, Carbon, 45., Ply-1
0.05, , Carbon, -45.
*Material, name=Alloy
*Density
2.
*Elastic
70., 0.25
*Material, name=Carbon
*Density
1.5
*Elastic, type=LAMINA
140., 10., 0.3, 5., 5., 3.
*Fail Stress
15., -12., 0.5, -2.5, 0.7
** The end
"""


def deck_of(text, folder):
    path = folder / ("a.inp" if text.startswith("*") else "a.bdf")
    if MPI.COMM_WORLD.rank == 0:
        path.write_text(text)
    MPI.COMM_WORLD.barrier()
    return af.read_shell_deck(path)


def at(function, *points):
    return af.Sensors(function, points).read()


@pytest.mark.parametrize("text", [NASTRAN, ABAQUS], ids=["nastran", "abaqus"])
def test_a_sheet_and_a_lay_up_arrive_in_their_cells(text, shared_path):
    deck = deck_of(text, shared_path)
    thicknesses = np.array([at(t, FLAT, UPRIGHT) for t in deck.thicknesses]).T
    assert thicknesses == pytest.approx(np.array([[0.1, 0, 0, 0], [0.1, 0.05, 0.05, 0.1]]))
    assert [at(a, UPRIGHT)[0] for a in deck.angles] == pytest.approx(np.radians([45, -45, -45, 45]))
    assert at(deck.offset, FLAT, UPRIGHT) == pytest.approx([0.02, 0.05])
    assert at(deck.direction, UPRIGHT)[0] == pytest.approx([0, 0.5**0.5, 0.5**0.5])
    assert at(deck.outward, FLAT, UPRIGHT) == pytest.approx(np.array([[0, 0, 1], [-1, 0, 0]]))
    wall = deck.shell(af.State(shell.function_space(deck.domain.mesh)))
    assert at(wall.mass, FLAT, UPRIGHT) == pytest.approx([3.2, 0.45])
    carbon = laminate.Lamina(140, 10, 0.3, 5)
    stack = laminate.Laminate(
        [laminate.Ply(carbon, 0.1, np.pi / 4), laminate.Ply(carbon, 0.05, -np.pi / 4)], True
    )
    assert at(deck.section.D[0, 2], FLAT, UPRIGHT) == pytest.approx([0, stack.D[0, 2]])
    assert at(deck.section.plies[0].lamina.strengths.Yc, UPRIGHT) == pytest.approx(2.5)


def test_nastrans_angle_is_from_the_first_side_and_corners_give_a_mean(shared_path, caplog):
    deck = deck_of(NASTRAN, shared_path)
    assert at(deck.direction, FLAT, TRIANGLE) == pytest.approx(
        np.array([[3**0.5 / 2, 0.5, 0], [-1, 0, 0]])
    )
    assert at(deck.thicknesses[0], TRIANGLE) == pytest.approx(0.2)
    assert ("mean of its corners" in caplog.text) == (MPI.COMM_WORLD.rank == 0)
    assert deck.domain.region_names == ("10", "20")


def test_plain_sheets_make_an_isotropic_section(shared_path):
    deck = deck_of(NASTRAN.replace("CQUAD4,2,20", "CQUAD4,2,10"), shared_path)
    assert isinstance(deck.section, shell.Isotropic)
    assert (deck.section.E, deck.section.nu, deck.section.expansion) == (70, 0.25, 1e-5)


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (NASTRAN, "PSHELL,10,1,.1,1,", "PSHELL,10,1,.1,,", "PSHELL 10 is no plain sheet"),
        (NASTRAN, "SYM", "SMEAR", "LAM=SMEAR"),
        (NASTRAN, "MAT8", "MAT2", "MAT2 2"),
        (NASTRAN, "PCOMP,20", "PCOMP,21", "the property 20 is no card"),
        (NASTRAN, "CORD2R", "CORD2C", "not rectangular"),
        (ABAQUS, "density=3.", "nodal thickness", "nodalthickness"),
        (ABAQUS, "Carbon, -45.", "Carbon, Up", "as numbers"),
        (
            ABAQUS,
            "*Shell Section, elset=Floor",
            "*Membrane Section, elset=Floor",
            "no shell section",
        ),
        (ABAQUS, "type=LAMINA", "type=ANISOTROPIC", "anisotropic"),
    ],
    ids=lambda value: value[:12],
)
def test_what_is_not_honoured_is_named(text, old, new, message, shared_path):
    with pytest.raises(ValueError, match=message):
        deck_of(text.replace(old, new), shared_path)
