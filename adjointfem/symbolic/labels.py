"""Labels on a residual's terms, by which a scheme tells them apart.

They stand in each integral's metadata, which all of UFL's operations on forms keep.
"""

from collections import defaultdict
from collections.abc import Collection

import ufl

from ..schemes.imex import EXPLICIT
from ..schemes.split_part import REST
from ..variables.expressions import Terminal
from .linearity import linear_and_other_terms

LABELS = "adjointfem_labels"


def labelled(form: ufl.Form, label: str) -> ufl.Form:
    """The same terms, under a label that a part of a ``Splitting`` can name.

    Other schemes ignore it.

    Args:
        form: Some terms of a residual.
        label: A name for them.

    Example:
        >>> R = af.Dt(u) * v * dx + af.labelled(u**3 * v * dx, "reaction")
    """
    if not isinstance(form, ufl.Form):
        raise TypeError(
            f"Only a UFL form takes a label, not a {type(form).__name__}. Put the measure inside, "
            "as in explicit(u**3 * v * dx)."
        )
    if not (isinstance(label, str) and label):
        raise TypeError(f'A label is a name, such as "reaction", not {label!r}.')
    return ufl.Form([_with(i, _labels_of(i) | {label}) for i in form.integrals()])


def explicit(form: ufl.Form) -> ufl.Form:
    """The same terms, marked for ``IMEX`` to take at earlier stages, and never solve for.

    Other schemes ignore the mark.

    Args:
        form: The terms of a residual that are not stiff. They hold no highest time derivative.

    Example:
        >>> R = af.Dt(u) * v * dx + af.explicit(u**3 * v * dx)
    """
    return labelled(form, EXPLICIT)


def with_labels(form: ufl.Form, kept: Collection[str] = ()) -> ufl.Form:
    """With no labels but these."""
    if not any(map(_labels_of, form.integrals())):
        return form
    return ufl.Form([_with(i, _labels_of(i).intersection(kept)) for i in form.integrals()])


def with_mass_apart(
    form: ufl.Form, rates: Collection[Terminal], named: Collection[str]
) -> ufl.Form:
    """Terms linear in some rates lose the ``named`` labels. Others with none of them get REST."""
    integrals = []
    for integral in form.integrals():
        labels = _labels_of(integral)
        own = labels if labels.intersection(named) else labels | {REST}
        terms = linear_and_other_terms(integral.integrand(), rates)
        for integrand, new in zip(terms, (labels.difference(named), own), strict=True):
            integrals += [] if integrand is None else [_with(integral.reconstruct(integrand), new)]
    return ufl.Form(integrals)


def by_labels(form: ufl.Form) -> dict[frozenset[str], ufl.Form]:
    """The terms with each set of labels, without those."""
    found = defaultdict(list)
    for integral in form.integrals():
        found[_labels_of(integral)].append(integral)
    return {labels: with_labels(ufl.Form(integrals)) for labels, integrals in found.items()}


def _labels_of(integral: ufl.Integral) -> frozenset[str]:
    return frozenset(integral.metadata().get(LABELS, ()))


def _with(integral: ufl.Integral, labels: Collection[str]) -> ufl.Integral:
    metadata = {key: value for key, value in integral.metadata().items() if key != LABELS}
    return integral.reconstruct(
        metadata=metadata | ({LABELS: (*sorted(labels),)} if labels else {})
    )
