"""One file for each objective. `base.Objective` says what it must provide."""

from collections.abc import Mapping

from app.engine.objectives.base import Objective
from app.engine.objectives.fair import Fairest
from app.engine.objectives.min_cost import LeastCost
from app.engine.objectives.revenue import MostRevenue

OBJECTIVES: Mapping[str, Objective] = {"revenue": MostRevenue(), "fair": Fairest(), "min_cost": LeastCost()}
