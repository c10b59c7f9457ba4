"""What a reader tells its user."""


class SceneError(ValueError):
    """A file cannot be used. The message is one line: the file, the cause and the remedy."""


def first_line(error: BaseException) -> str:
    """A library's own account of a failure, cut to fit in a one-line message."""
    return (str(error.__cause__ or error).strip().splitlines() or [type(error).__name__])[0][:160]
