"""One run of a library's optimiser, for several groups of ranks that share its evaluations.

BLAS may round differently in two processes, so copies of the optimiser would drift apart. Only the
first group runs it, and the others repeat each of its calls.
"""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI


class _Announcing:
    """Tells the other groups of each call to some methods of an object."""

    def __init__(self, target: object, methods: tuple[str, ...], peers: MPI.Intracomm) -> None:
        self._target, self._methods, self._peers = target, methods, peers
        self.last_error: BaseException | None = None

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._target, name)

        def call(*arguments: object) -> object:
            self._peers.bcast((name, arguments))
            try:
                return found(*arguments)
            except Exception as error:
                self.last_error = error
                raise

        return call if name in self._methods else found


def led[T](
    run: Callable[[Any], T], target: object, methods: tuple[str, ...], peers: MPI.Intracomm
) -> T:
    """``run(target)``, as the first of the ``peers`` finds it, or its error. Collective."""
    if peers.size == 1:
        return run(target)
    if peers.rank:
        followed: T = _follow(target, peers)
        return followed
    announcing = _Announcing(target, methods, peers)
    try:
        result = run(announcing)
    except Exception as error:
        peers.bcast(("raise", None if error is announcing.last_error else error))
        raise
    finally:
        announcing.last_error = None
    peers.bcast(("return", result))
    return result


def _follow(target: object, peers: MPI.Intracomm) -> Any:
    own_error = None
    while True:
        name, given = peers.bcast(None)
        if name == "return":
            return given
        if name == "raise":
            raise given or own_error or RuntimeError("The first group's optimiser has failed.")
        try:
            getattr(target, name)(*given)
        except Exception as error:  # The first group has it too, and says what comes of it.
            own_error = error
