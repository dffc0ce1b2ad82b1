"""What can go wrong. Each message names the cause, and the argument that cures it."""


class Error(Exception):
    """The base of every exception of this package."""


class FileError(Error, OSError):
    """A file could not be read or written."""


class MissingFileError(FileError, FileNotFoundError):
    """A file or its folder does not exist."""


class InvalidModelError(Error, ValueError):
    """A model is damaged, contradicts itself or exceeds a limit."""


class UnsupportedModelError(Error, ValueError):
    """A model uses something that strnn cannot run, or its values do not fit the ring."""


class InvalidInputError(Error, ValueError):
    """An input has the wrong name, type or shape, or a value outside the model's range. Nothing was sent."""


class LayerOverflowError(Error, OverflowError):
    """A value left a layer's range, so the result was withheld."""


class PrecisionError(Error, ArithmeticError):
    """The model's fixed point is too coarse for this input, so the result was withheld."""


class CheckFailedError(Error):
    """Under "checked", some party did not follow the protocol. The check cannot tell which, and nothing is returned."""


class InvalidSettingError(Error, ValueError):
    """An argument or a config cannot be used."""


class PartyError(Error, ConnectionError):
    """A party is unreachable, died or refused."""


class DealerError(Error, ConnectionError):
    """The dealer service is unreachable, died or refused."""


class ResourceError(Error, OSError):
    """The operating system refused a process, a thread, a socket or randomness."""


class ClosedError(Error, RuntimeError):
    """The session is closed, or belongs to the process that this one was forked from."""


class NotPicklableError(Error, TypeError):
    """A session with local parties was pickled, and its processes cannot go with it."""


class ClusterWarning(UserWarning):
    """Something is amiss in a deployed cluster although it still answers, such as a group that is passed over."""


class PrivacyWarning(UserWarning):
    """The chosen protocol gives the input away."""
