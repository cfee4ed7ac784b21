"""The command's exit codes."""

from sosfw.errors import Status

SUCCESS = 0
UNDECIDED = 1
BAD_INPUT = 2
# `prove` has three answers, so it tells a false claim from an undecided one.
CLAIM_FALSE = 1
CLAIM_UNDECIDED = 3
# As a shell reports a signal: 128 and the number of SIGINT, or of SIGPIPE.
INTERRUPTED = 130
BROKEN_PIPE = 141


def for_status(status: Status) -> int:
    """The code for a solve that ended so. Infeasible and unbounded are answers too."""
    return UNDECIDED if status in (Status.inaccurate, Status.time_limit) else SUCCESS
