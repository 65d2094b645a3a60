"""The steps of interacting multiple models, and their pass over a series.

See Blom and Bar-Shalom, IEEE Transactions on Automatic Control 33(8), 1988. Each model takes its
own filter's online steps, so a compiled one takes them in C.
"""

from collections.abc import Callable, Mapping, Sequence
from operator import methodcaller
from typing import Any, NamedTuple

import numpy as np

from ..arrays.system import Data
from ..matrix.factors import square
from ..progress import progress
from .backend import EagerBackend
from .filter import GaussianFilter, engine_of
from .mixing import Estimate, mixed, mixed_update
from .model import Model
from .online import Online, is_rejected
from .passes import Result, reported_shapes, row_inputs
from .results import Update
from .scan import is_divergence, locate
from .sensors import Key, Name, Sensor, key
from .series import Series
from .start import start, starts
from .steps import GATED, PARTLY_GATED

Given = Sequence[dict[str, Any]]  # for each model, its inputs, dt and t


class Mixture(NamedTuple):
    """An estimate for each model, and the logarithm of its probability."""

    estimates: Sequence[Estimate]
    logs: Data


class Steps:
    """Each takes one mixture to another. A model whose probability is zero sits them out."""

    def __init__(self, filters: Sequence[GaussianFilter], transition: Data) -> None:
        engines = [engine_of(flt) for flt in filters]
        self.models, self._transition = [engine.model for engine in engines], transition
        self._onlines = [engine.online(*example(engine.model)) for engine in engines]
        self._in_numpy = [Online(model, *example(model)) for model in self.models]
        self._op = EagerBackend(self.models[0], online=True)
        self._space = self.models[0].space(self._onlines[0].sizes[0])

    @np.errstate(all="ignore")
    def combined(self, mixture: Mixture) -> Estimate:
        return mixed(self._op, self._space, mixture.estimates, np.exp(mixture.logs))

    @np.errstate(all="ignore")
    def predict(self, mixture: Mixture, given: Given) -> Mixture:
        joint = mixture.logs[:, None] + self._transition
        logs, estimates = np.logaddexp.reduce(joint), list(mixture.estimates)
        for i in _possible(logs):
            prior = mixed(self._op, self._space, mixture.estimates, _weights(joint[:, i]))
            estimates[i], _ = _stepped(i, self._onlines[i], prior, methodcaller("move", given[i]))
        return Mixture(estimates, logs)

    @np.errstate(all="ignore")
    def update(self, mixture: Mixture, name: Name, z: Data, given: Given) -> tuple[Mixture, Update]:
        """Likelihoods compare only on the same components, so those are dropped by all or none."""
        possible, estimates = _possible(mixture.logs), list(mixture.estimates)

        def corrected(i: int, online: Online, sensor: Sensor, z: Data) -> Update:
            step = methodcaller("correct", name, sensor, z, given[i])
            estimates[i], found = _stepped(i, online, mixture.estimates[i], step)
            return found  # type: ignore[no-any-return]

        sensors = [model.sensors[name] for model in self.models]
        updates = [corrected(i, self._onlines[i], sensors[i], z) for i in possible]
        if np.isnan(z).all():
            return mixture, updates[0]
        space, gated = sensors[0].space(len(z)), all(update.gated for update in updates)
        dropped = np.array([np.isnan(u.innovation) | is_rejected(u) for u in updates])
        if (dropped != dropped[0]).any():
            kept = np.where(space.per_point(1.0 * dropped.all(axis=0)) > 0, np.nan, z)
            gated = bool(np.isnan(kept).sum() > np.isnan(z).sum())
            updates = [
                corrected(i, self._in_numpy[i], _ungated(sensors[i]), kept) for i in possible
            ]
        logs, total = mixture.logs.copy(), 0.0
        if likelihoods := [u.log_likelihood for u in updates if not dropped.all()]:
            logs[possible] += np.subtract(likelihoods, max(likelihoods))
            total = np.logaddexp.reduce(logs)
            logs, total = logs - total, total + max(likelihoods)
        found = mixed_update(space, updates, _weights(mixture.logs[possible]), gated, float(total))
        return Mixture(estimates, logs), found


def _stepped(index: int, online: Online, prior: Estimate, step: Callable[[Online], Any]) -> Any:
    """The estimate after one of the filter's online steps, and what that step returns."""
    x, L = online.estimate()
    x[...], L[...] = prior
    try:
        found = step(online)
    except Exception as error:
        locate(error, f"In model {index}")
        raise
    return (x.copy(), L.copy()), found


def run(steps: Steps, each: Sequence[Series], logs: Data) -> Result:
    """Track by track. `each` holds the series as each model reads it; their rows are the same."""
    series, inputs = each[0], [row_inputs(series) for series in each]
    begun = [starts(m, s, m.params) for m, s in zip(steps.models, each, strict=True)]
    (tracks, rows, _), (x0, L0) = series.z.shape, begun[0]
    shapes: dict[Key, Any] = {"x": x0.shape[1:], "P": L0.shape[1:], "probabilities": logs.shape}
    shapes |= reported_shapes(steps.models[0], series)
    outputs = {name: np.empty((tracks, rows, *shape)) for name, shape in shapes.items()}
    done, totals, numbers = np.zeros(tracks, int), np.zeros(tracks), series.steps

    def advance(mixture: Mixture, track: int, k: int) -> Mixture:
        def row(columns: Mapping[Any, Data]) -> dict[Any, Any]:
            return {name: values[track % len(values), k].copy() for name, values in columns.items()}

        given, own, found = [row(s.columns) for s in each], [*map(row, inputs)], dict[Key, Any]()
        if own[0]["predicts"]:
            before = [{"t": o["start"]} if "start" in o else {} for o in own]
            mixture = steps.predict(mixture, [*map(dict.__or__, given, before)])
        for name in series.sensors:
            mixture, update = steps.update(mixture, name, own[0][key("z", name)], given)
            totals[track] += update.log_likelihood
            gated = GATED if is_rejected(update) else PARTLY_GATED * update.gated
            found |= {key(f, name): v for f, v in (vars(update) | {"gated": gated}).items()}
        x, L = steps.combined(mixture)
        found |= {"x": x, "P": square(L), "probabilities": np.exp(mixture.logs)}
        for output, values in outputs.items():
            values[track, k] = found[output]
        return mixture

    for place in progress(range(tracks * rows), "Filtering"):
        track, k = divmod(place, rows)
        if not k:
            mixture = Mixture([(x[track], L[track]) for x, L in begun], logs)
        try:
            if done[track] == k:
                mixture, done[track] = advance(mixture, track, k), k + 1
        except Exception as error:
            if not (series.batch and is_divergence(error)):
                locate(error, f"At step {numbers[k]}")
                raise
    return Result(outputs, done, done < rows, [x0, L0, totals])


def _possible(logs: Data) -> list[int]:
    return np.flatnonzero(logs > -np.inf).tolist()


def _weights(logs: Data) -> Data:
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()  # type: ignore[no-any-return]


def _ungated(sensor: Sensor) -> Sensor:
    kept: Any = {k: getattr(sensor, k) for k in ("angles", "quaternions", "robust", "iterations")}
    return Sensor(sensor.h, sensor.R, **kept)


def example(model: Model) -> Estimate:
    """One track's start."""
    x, L = start(model, model.params)
    return x.reshape(-1, x.shape[-1])[0], L
