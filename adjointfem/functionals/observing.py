"""What a functional looks at: one term for all that look at the same thing."""

from collections.abc import Hashable, Sequence

import ufl

from ..engine.declared import Site
from ..sweeps.observation import Observation
from ..symbolic.residual import prepared
from ..terms.integrand import Integrand
from ..terms.term import Term
from ..variables.expressions import Symbolic, terminals
from .placing import Need, Sites
from .sensors import Sensors

# From this many evaluations on, a functional's matrix costs less than its assemblies.
_OFTEN = 12


def symbolic_of(subject: ufl.Form | Sensors) -> Symbolic:
    """The form, or the sensors' expression."""
    return subject._expression if isinstance(subject, Sensors) else subject


def observation_of(
    subject: ufl.Form | Sensors, site: Site, points: Sequence[tuple[int, int]], sites: Sites
) -> Observation:
    """A new observation, whose term is analysed and compiled once for equal forms. Collective."""
    key = subject if isinstance(subject, Sensors) else _key_of(subject), site, len(points) >= _OFTEN
    return Observation(sites.shared(key, lambda: term_of(subject, site, len(points))), points)


def site_of(subject: ufl.Form | Sensors, sites: Sites, need: Need | None) -> Site:
    """Where in a chain a form, or some sensors, are measured. Collective."""
    if isinstance(subject, Sensors):
        return sites.home_of(subject._expression, [subject._mesh.ufl_domain()], need)
    return sites.home_of(subject, [i.ufl_domain() for i in subject.integrals()], need)


def term_of(subject: ufl.Form | Sensors, site: Site, count: int) -> Term:
    """What measures them there, at a count of points. Collective."""
    term: Term
    if isinstance(subject, Sensors):
        term = subject._readings(site, repeated=count >= _OFTEN)
    else:
        form = prepared(subject, site.layout)
        term = Integrand(form, site.layout, site.order, repeated=count >= _OFTEN)
    for expression in term.expressions:
        site.structure.require_known_rates(expression)
    return term


def _key_of(form: ufl.Form) -> Hashable:
    """Equal for forms that are written alike in the same functions, meshes and tags."""
    # Integral by integral, as UFL signs no form over meshes of unlike dimensions.
    return tuple(
        (ufl.Form([i]).signature(), i.ufl_domain(), id(i.subdomain_data()), *map(id, terminals(i)))
        for i in form.integrals()
    )
