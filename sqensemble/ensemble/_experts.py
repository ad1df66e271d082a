"""What all engines do about their experts: let them join and leave, and tell of their failures."""

from collections.abc import Sequence
from typing import Any

from sqensemble.experts._failures import Failure, Reporter
from sqensemble.mixing._rounds import NOTHING, Found
from sqensemble.mixing._stage import PoolChange


def joining(names: list[str], name: str, rule: Any) -> PoolChange:
    return PoolChange([*names, name], [*range(len(names)), -1], rule)


def leaving(names: list[str], name: str, rule: Any) -> PoolChange:
    if name not in names:
        raise ValueError(f"There is no expert called {name!r}. The pool has {names}.")
    if len(names) == 1:
        raise ValueError(f"{name!r} is the only expert. Add another before you remove it.")
    kept = [k for k, other in enumerate(names) if other != name]
    return PoolChange([names[k] for k in kept], kept, rule)


def report(
    reporter: Reporter, names: Sequence[str | None], found: Found, known: Sequence[Failure] = ()
) -> None:
    """Warn of the failures that the stages found and that are `known`, or refuse the call."""
    if found is NOTHING and not known:
        return
    failures, explained = list(known), {name for name, _, _ in known}
    if found.alarms is not None:
        for name, (invalid, wild, overruled) in zip(names, found.alarms.T, strict=True):
            if name is None:  # nobody was asked for this column
                continue
            if invalid and name not in explained:
                failures.append((name, "invalid", ValueError(f"{invalid:g} cannot be mixed")))
            if wild:
                cause = ValueError(f"{wild:.3g} is far beyond every outcome so far")
                failures.append((name, "wild", cause))
            if overruled and not wild:
                # A forecast of zero comes as a tiny number, since zero itself means no alarm.
                reporter.note_overruled(name, overruled if abs(overruled) > 1e-200 else 0.0)
    reporter.report(failures, all_failed=found.failed_row is not None)
