"""Telling the user about experts that fail."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NoReturn

from sqensemble._support._checks import check_choice
from sqensemble._support._messages import warn
from sqensemble._support._saving import Saved
from sqensemble._support._undo import keep_attributes
from sqensemble.experts._rows import Rows

_ALL_FAILED = "Every expert failed."
_WHAT = {
    "predict": "failed to predict",
    "learn": "failed to learn",
    "invalid": "gave an invalid forecast",
    "wild": "gave a wild forecast",
}

Failure = tuple[str, str, Exception]  # the expert's name, the kind of failure, and its cause


class ExpertFailureWarning(UserWarning):
    """An expert failed, and the ensemble went on without it."""


def _describe(name: str, kind: str, cause: Exception) -> str:
    own = kind in ("invalid", "wild")
    return f"{name!r} {_WHAT[kind]}: {cause if own else f'{type(cause).__name__}: {cause}'}"


def _raise_all_failed(failures: Sequence[Failure]) -> NoReturn:
    """Refuse a call that no expert could serve. Mostly its input is to blame."""
    causes = "".join(f"\n- {_describe(*failure)}" for failure in failures[:5])
    cause = failures[0][2] if failures else None
    kind = TypeError if isinstance(cause, TypeError) else ValueError
    raise kind(f"{_ALL_FAILED} Check the input and the pool.{causes}") from cause


@contextmanager
def naming_columns(rows: Rows) -> Iterator[None]:
    """Add the likely columns to that refusal, since models seldom name them."""
    try:
        yield
    except (TypeError, ValueError) as error:
        if str(error).startswith(_ALL_FAILED) and (suspects := rows.suspects()):
            error.args = (f"{error}\n{suspects}",)
        raise


class Reporter(Saved, tag="reporter"):
    """Warns once per expert and kind of failure, or raises. It always does if no expert is left."""

    def __init__(self, on_error: str) -> None:
        check_choice("on_error", on_error, ("warn", "raise"))
        self.on_error = on_error
        self.warned: dict[str, list[str]] = {}

    def follow(self, on_error: str) -> None:
        """Take up a change of the argument mid-stream."""
        if on_error != self.on_error:
            check_choice("on_error", on_error, ("warn", "raise"))
            self.on_error = on_error

    def forget(self, name: str) -> None:
        keep_attributes(self)
        self.warned = {other: kinds for other, kinds in self.warned.items() if other != name}

    def note_overruled(self, name: str, forecast: float) -> None:
        """Say once that the forecast of the expert with the best record was set aside."""
        if "overruled" not in self.warned.setdefault(name, []):
            self.warned[name].append("overruled")
            warn(
                f"Expert {name!r} has the best record, but its forecast {forecast:.4g} lies so far "
                "out that it was set aside. If it knows something that the others do not, such as "
                "a promotion, pass guard=False. This is said once."
            )

    def report(self, failures: Sequence[Failure], all_failed: bool = False) -> None:
        if all_failed and self.on_error != "raise":
            _raise_all_failed(failures)
        for name, kind, cause in failures:
            message = f"Expert {_describe(name, kind, cause)}"
            if self.on_error == "raise":
                if kind in ("invalid", "wild"):
                    raise ValueError(message)
                cause.add_note(f"Expert {name!r} {_WHAT[kind]}.")
                raise cause
            key = kind if kind in ("invalid", "wild") else f"{kind} {type(cause).__name__}"
            if key not in self.warned.setdefault(name, []):
                self.warned[name].append(key)
                warn(
                    f"{message}\nThe ensemble goes on. This is said once; failures_ counts them.",
                    ExpertFailureWarning,
                )
