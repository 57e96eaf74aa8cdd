"""Terms of heat, solid and flow equations, as plain UFL.

Import the modules that you need: ``from adjointfem.physics import heat, solid``. A term is an
integrand, signed for a residual: multiply it by a measure, and add it to the others and to your
own. Any parameter may be a number, a control or an expression.
"""
