"""What a notebook shows of an ensemble: its summary, above its library's diagram."""

from collections.abc import Callable
from typing import Any

from sqensemble.ensemble._ensemble import Ensemble


class InNotebook(Ensemble):
    """List it before the library's base class, whose `_repr_html_` it extends."""

    summary: Callable[..., Any]

    @property
    def _repr_html_(self) -> Callable[[], str]:
        # If scikit-learn is set to show text, this raises AttributeError, and so there is no HTML.
        diagram = super()._repr_html_  # type: ignore[misc]
        return lambda: self._summary_as_html() + diagram()

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        bundle = {"text/plain": repr(self)}
        if hasattr(self, "_repr_html_"):
            bundle["text/html"] = self._repr_html_()
        return bundle

    def _summary_as_html(self) -> str:
        if vars(self).get("_engine") is None:  # it has not been fitted
            return ""
        summary = self.summary()
        return summary._repr_html_() if summary.n_rounds else ""
