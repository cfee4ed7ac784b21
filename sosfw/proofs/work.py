"""The checker's limit on work, joined to the one deadline."""

from sosfw import clock
from sosfw.proofs.checker.errors import Work
from sosfw.proofs.checker.verdict import MAX_CLAIM_WORK

# The operations on machine words that the checker's algebra does in a second, roughly.
_WORDS_PER_SECOND = 10**8


class TimedWork(Work):
    """Also raises `OutOfTime` before any operation for which there is no time left."""

    def __init__(self) -> None:
        super().__init__(MAX_CLAIM_WORK)

    def spend(self, words: int) -> None:
        super().spend(words)
        if words > _WORDS_PER_SECOND * clock.remaining():
            raise clock.OutOfTime
