"""The moves of the loop. To add one, write its file here, and list it in `_FILES`.

A move can only ask for another solve of the same statement: the loop refuses a request whose
polynomials, domains, cones or objective differ. The answer goes through the gate like any other. So
a poor move cannot make a result false. To switch one off in a test, delete it from `MOVES`.
"""

from importlib import import_module

from sosfw.sos.strategy.move import Move

_FILES = (
    "next_partition",
    "next_backend",
    "second_opinion",
    "smaller_face",
    "polish",
    "stop_earlier",
    "recentre",
    "guess_on_whole_basis",
    "grow_basis",
    "next_level",
    "higher_degree",
)

MOVES: dict[str, Move] = {name: import_module(f"{__name__}.{name}").MOVE for name in _FILES}
