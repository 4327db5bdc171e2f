"""The ways in which the engine declines to go on."""


class Refusal(Exception):
    """The request cannot be honoured. `pointer` is a JSON pointer to the field at fault, or empty."""

    def __init__(self, detail: str, pointer: str = "") -> None:
        super().__init__(detail)
        self.detail = detail
        self.pointer = pointer


class Cancelled(Exception):
    """The job was cancelled: `Runtime.cancelled` returned true."""


class TimeUp(Exception):
    """The time limit passed. It never leaves the engine, but it passes through an index store."""


class MemoryFull(Exception):
    """More samples would pass the memory limit. It never leaves the engine, but it passes through an index store."""
