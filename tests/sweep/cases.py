"""Every comparison of the sweep, as (name, function without arguments)."""

from functools import partial

from sweep import forecasters, models, pairwise
from sweep.compare import check_native, check_river, check_scikit_learn, tasks_of
from sweep.data import FORMS, OUTCOMES


def _cases(check, name, model, ways):
    for way in dict.fromkeys(ways):
        yield ", ".join([name, *way]), partial(check, model, *way)


def of_scikit_learn(name, model):
    usual, *others = tasks = tasks_of(model)
    ways = [(usual, form, "fit") for form in FORMS] + [(task, "dense", "fit") for task in others]
    ways += [(usual, form, "partial_fit") for form in FORMS]
    ways += [(task, "pandas", how) for task in tasks for how in ("partial_fit", "frozen")]
    ways += [(task, "dense", how) for task in tasks for how in ("learn_one", "frozen in river")]
    yield from _cases(check_scikit_learn, name, model, ways)
    for wrapper, outer in models.wrapped(model).items():
        ways = [(usual, "pandas", "fit"), (usual, "dense", "partial_fit")]
        if wrapper in ("pipeline", "search", "transformed"):
            ways.append((tasks[-1], "dense", "fit"))
        yield from _cases(check_scikit_learn, f"{name} in {wrapper}", outer, ways)


def of_river(name, model):
    tasks = tasks_of(model)
    ways = [(task, "dense", "learn_one") for task in tasks]
    ways += [(task, "pandas", "partial_fit") for task in tasks]
    ways += [(tasks[0], form, "partial_fit") for form in FORMS]
    yield from _cases(check_river, name, model, ways)
    for wrapper, outer in models.river_wrapped(model).items():
        task = tasks_of(outer)[-1 if wrapper == "one against the rest" else 0]
        ways = [(task, "dense", "learn_one"), (task, "pandas", "partial_fit")]
        yield from _cases(check_river, f"{name} in {wrapper}", outer, ways)


def of_native_boosters(forms=FORMS):
    for task in OUTCOMES:
        for form in forms:
            hows = ["fit", "frozen"]
            if form in ("dense", "pandas"):
                hows.append("learn_one")
            for name, booster, predict in models.native_boosters(task, form):
                for how in hows:
                    check = partial(check_native, booster, predict, task, form, how)
                    yield f"{name}, {task}, {form}, {how}", check


def everything():
    for name, model in [*models.scikit_learn(), *models.boosters()]:
        yield from of_scikit_learn(name, model)
    for name, model in models.rivers():
        yield from of_river(name, model)
    yield from of_native_boosters()
    yield from pairwise.cases()
    yield from forecasters.cases()
