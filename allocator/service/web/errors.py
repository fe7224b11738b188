"""Why a request gets no answer, with its HTTP status."""

from collections.abc import Iterator
from contextlib import contextmanager

from allocator.audit.explanation import NotFound
from allocator.files import BadInput
from allocator.service.faults import Unavailable


class Unanswered(Exception):
    """The message is for whoever asked, and is never logged."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


class NoRedis(Unanswered):
    """Nothing more is worth asking for, since each try may take seconds."""

    def __init__(self) -> None:
        super().__init__(503, "Redis does not answer, so the state cannot be read just now")


class Doubt(Unanswered):
    """An action looks like a slip. It is sent only once the officer says that they are sure."""

    def __init__(self, message: str, answer: str) -> None:
        """`answer` is what the officer has to confirm."""
        super().__init__(409, message)
        self.answer = answer


@contextmanager
def answering() -> Iterator[None]:
    """Raises Unanswered in place of the faults that any request can meet."""
    try:
        yield
    except NotFound as error:
        raise Unanswered(404, str(error)) from None
    except BadInput as error:
        raise Unanswered(400, str(error)) from None
    except Unavailable:
        raise NoRedis from None
