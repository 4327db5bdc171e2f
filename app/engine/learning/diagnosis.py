"""Why a fit found no edge."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from app.engine.learning.cascades import Cascades, Watched, watch
from app.engine.learning.observations import Observed, Observer
from app.engine.learning.settings import FitSettings, Links
from app.engine.runtime import Runtime


def why_no_edge(
    cascades: Cascades,
    seen: Watched,
    window: float | None,
    links: Links | None,
    settings: FitSettings,
    runtime: Runtime,
) -> str:
    """Lifts one restriction after another, and blames the one without which some user follows another."""

    def anybody_follows(watched: Watched, rules: FitSettings) -> bool:
        def in_shard(users: Iterator[Observed]) -> bool:
            return any((user.support >= max(rules.min_support, 1)).any() for user in users)

        return any(Observer(watched, links, rules).map(in_shard, np.unique(watched.cascades.adopters), runtime))

    if anybody_follows(seen, settings):
        return (
            "Users did adopt after one another, but the fit found that chance and causes outside the network explain "
            f"it as well. Send a longer log{', or `edges`' if links is None else ''}."
        )
    if anybody_follows(seen, settings := replace(settings, min_support=1)):
        return "No user followed the same other user in as many cascades as `min_support` asks. Lower it."
    step = settings.step
    if anybody_follows(seen, settings := replace(settings, step=math.inf)):
        return f"No user followed another within one `step` of {step:g}. Give a longer one."
    if anybody_follows(watch(cascades, window), settings):
        return "Users followed one another only in the cascades that `holdout` kept back. Learn without it."
    if links is None or anybody_follows(watch(cascades, None), settings):
        return f"No user followed another within the `window` of {settings.window:g}. Give a longer one."
    return (
        "No link's source ever adopted before its target. Check that the links point from those who influence (see "
        "`direction`)."
    )
