"""The ``adjointfem`` command.

It lives outside the package ``adjointfem``, whose import loads MPI and DOLFINx, because it must
work when they do not. Its modules import only the standard library until they need more.
"""
