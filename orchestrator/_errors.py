"""The errors that users see. Their messages stand alone, without a traceback."""


class InputError(ValueError):
    """The input is wrong, and nothing was started. `peco` exits with status 2."""


class RunError(RuntimeError):
    """The run could not go on. Its finished periods are kept. `peco` exits with status 1."""


class ScenarioWarning(UserWarning):
    """The scenario can run, but probably does not do what was meant."""
