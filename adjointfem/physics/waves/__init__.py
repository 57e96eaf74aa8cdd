"""Acoustic and elastic waves: media, spectral elements, absorbing layers, wavelets and surveys.

Terms are integrands, signed so that a residual is their sum::

    V = waves.spectral_space(mesh, 4)
    dx, ds = waves.at_nodes(ufl.dx, V), waves.at_nodes(ufl.ds, V)
    R = water.residual(p, v) * dx + water.absorbing(p, v) * ds

Terms with a time derivative are collective, as ``Dt`` is.
"""

from ._elements import at_nodes, spectral_space
from ._layer import AbsorbingLayer
from ._media import Acoustic, Elastic
from ._survey import Survey
from ._wavelets import low_pass, ricker, tone_burst

__all__ = [
    "AbsorbingLayer",
    "Acoustic",
    "Elastic",
    "Survey",
    "at_nodes",
    "low_pass",
    "ricker",
    "spectral_space",
    "tone_burst",
]
