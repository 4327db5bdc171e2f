"""A diffusion network as flat arrays. Users are numbered from 0; their ids are the caller's business."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from app.engine.arrays import Bools, Floats, Floats32, Ints, Ints32
from app.engine.checkpoints import checkpoint
from app.engine.errors import Refusal
from app.engine.model.evidence import Evidence

Model = Literal["ic", "lt", "continuous"]
Derived = TypeVar("Derived")

# Under `lt`, in-weights this little above 1 are rounding, not a user who is over-subscribed.
WEIGHT_ROUNDING = 1e-4


@dataclass(frozen=True, eq=False)
class Network:
    """Edges grouped by target: those into user v are `offsets[v]:offsets[v + 1]`. No loops, no repeated pairs.

    Delays are Weibull; an exponential delay has shape 1 and scale 1 / rate.
    """

    key: str  # names the content in index keys: equal keys must mean equal arrays
    offsets: Ints
    sources: Ints32
    probability: Floats32
    shape: Floats32 | None = None
    scale: Floats32 | None = None
    evidence: Evidence | None = None  # of a learned network. No index depends on it
    _derived: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def from_edges(
        cls,
        key: str,
        users: int,
        sources: ArrayLike,
        targets: ArrayLike,
        probability: ArrayLike,
        shape: ArrayLike | None = None,
        scale: ArrayLike | None = None,
    ) -> Network:
        """Groups an edge list by target. Quickest when it is sorted by target already."""
        heads = np.asarray(targets, dtype=np.int32)
        in_order = bool(np.all(heads[:-1] <= heads[1:]))
        order = slice(None) if in_order else np.argsort(heads, kind="stable")

        def column(values: ArrayLike) -> Floats32:
            return np.array(np.broadcast_to(np.asarray(values, dtype=np.float32), heads.shape)[order])

        offsets = np.zeros(users + 1, dtype=np.int64)
        np.cumsum(np.bincount(heads, minlength=users), out=offsets[1:])
        tails = np.array(np.asarray(sources, dtype=np.int32)[order])
        if scale is None:
            return cls(key, offsets, tails, column(probability))
        return cls(key, offsets, tails, column(probability), column(1 if shape is None else shape), column(scale))

    @cached_property
    def users(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def edges(self) -> int:
        return len(self.sources)

    @cached_property
    def has_delays(self) -> bool:
        return self.scale is not None

    def targets(self) -> Ints32:
        return np.repeat(np.arange(self.users, dtype=np.int32), np.diff(self.offsets))

    def delays(self) -> tuple[Floats32, Floats32]:
        """Each edge's Weibull shape and scale."""
        if self.shape is None or self.scale is None:
            raise Refusal("The `continuous` model needs a network with delays.", "/model")
        return self.shape, self.scale

    def digest(self) -> str:
        """The same for networks with the same arrays, whatever their keys."""

        def make() -> str:
            digest = hashlib.sha256()
            for array in (self.offsets, self.sources, self.probability, self.shape, self.scale):
                digest.update(b"" if array is None else array.data)
            return digest.hexdigest()

        return self.derived("digest", make)

    def in_weights(self) -> Floats:
        return np.bincount(self.targets(), self.probability, self.users).astype(np.float64)

    def out_degrees(self) -> Ints:
        def count() -> Ints:
            degrees = np.zeros(self.users, np.int64)
            np.add.at(degrees, self.sources, 1)  # `bincount` would first copy the edges to 64 bits
            return degrees

        return self.derived("out-degrees", count)

    def fatigued(self, factors: Floats, model: Model) -> Network:
        """The network with each user's outgoing probabilities multiplied by its factor."""
        probability = self.probability * factors[self.sources]
        if model == "lt":
            weights = self.derived("in-weights", self.in_weights)
            rounding = np.where(weights <= 1 + WEIGHT_ROUNDING, np.maximum(weights, 1), 1)
            probability /= np.repeat(rounding, np.diff(self.offsets))
        return replace(self, key=self._key_for(model, factors), probability=probability.astype(np.float32))

    def scaled(self, virality: float) -> Network:
        """The network with every probability multiplied by this, up to 1."""
        if virality == 1:
            return self
        probability = np.minimum(self.probability * np.float64(virality), 1).astype(np.float32)
        return replace(self, key=self._key_for("scaled", np.array(float(virality))), probability=probability)

    def without(self, removed: Bools, model: Model, withstood: bool = False) -> Network:
        """The removed users keep their numbers and lose their edges.

        Under `lt` nobody inherits their weight, unless it has been `withstood`: a user whose threshold is known to be
        above the weight W that they had on it has its other weights divided by 1 - W.
        """
        if not removed.any():
            return self
        targets, probability = self.targets(), self.probability.astype(np.float64)
        if model == "lt":
            probability /= np.maximum(self.derived("in-weights", self.in_weights), 1)[targets]
        if model == "lt" and withstood:
            lost = np.bincount(targets, probability * removed[self.sources], self.users)
            left = np.bincount(targets, probability * ~removed[self.sources], self.users)
            probability /= np.maximum(np.maximum(1 - lost, left), 1e-300)[targets]  # `left` guards against rounding
        kept = ~(removed[self.sources] | removed[targets])
        delays = [] if self.scale is None else [column[kept] for column in self.delays()]
        key = self._key_for(f"without {model} {withstood}", removed)
        rest = Network.from_edges(key, self.users, self.sources[kept], targets[kept], probability[kept], *delays)
        return rest if self.evidence is None else replace(rest, evidence=self.evidence[kept])

    def _key_for(self, change: str, values: np.ndarray) -> str:
        """The key of a network that is made from this one. What stands before the first + names the stored network."""
        checkpoint()
        return f"{self.key}+{hashlib.sha256(change.encode() + values.tobytes()).hexdigest()[:16]}"

    def derived(self, name: Hashable, make: Callable[[], Derived]) -> Derived:
        """Keeps tables made from the network for as long as the network lives."""
        if name not in self._derived:
            checkpoint()
            self._derived[name] = make()
        kept: Derived = self._derived[name]
        return kept


class NetworkOutline(Network):
    """A network's size without its arrays. It is enough to check a problem, and solving on it raises an error."""

    def __init__(self, key: str, users: int, edges: int, has_delays: bool) -> None:
        vars(self).update(key=key, users=users, edges=edges, has_delays=has_delays)

    def __repr__(self) -> str:
        return f"NetworkOutline({vars(self)})"
