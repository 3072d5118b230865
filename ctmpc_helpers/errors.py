"""The errors that this package raises on purpose."""


class InputError(ValueError):
    """An argument, a parameter or a file is not valid. The message names the cause."""


class NoDesignError(ValueError):
    """The input is valid, but no certified, admissible design exists for it."""


class InfeasibleError(RuntimeError):
    """The MPC problem has no solution at this state."""


class SolverError(RuntimeError):
    """A solver failed or returned a wrong answer. This says nothing about feasibility."""


class CheckError(AssertionError):
    """A claim that a chapter checks turned out to be false."""
