"""How a learned network came about, as the API shows it."""

from __future__ import annotations

from pydantic import BaseModel, Field

from app.engine.learning.estimate import Method


class PredictionScores(BaseModel):
    """How well held-out cascades were predicted."""

    mean_reciprocal_rank: float | None = Field(
        description="The mean of 1 / rank of each next adopter, among all users who had not adopted. Higher is better."
    )
    top_10: float | None = Field(description="The share of next adopters who were ranked in the top ten.")
    mean_size: float = Field(description="The mean forecast of a cascade's size, from its first adopters.")
    size_error: float = Field(description="The mean absolute error of those forecasts, in users.")


class HoldoutReport(BaseModel):
    """Cascades that the network was not learned from."""

    cascades: int = Field(description="How many were scored.")
    ranked_adoptions: int = Field(description="How many of their adoptions were ranked.")
    actual_mean_size: float = Field(description="Their mean size.")
    network: PredictionScores = Field(description="The learned network's scores.")
    baseline: PredictionScores = Field(
        description="The scores of ranking users by how often they adopt, and of forecasting the mean size."
    )


class Learning(BaseModel):
    """How the network was learned."""

    method: Method = Field(description="The estimator.")
    time_unit: str = Field(description="The unit of `window` and `step`, of the delays, and so of deadlines.")
    window: float = Field(description="How long each cascade was watched.")
    step: float | None = Field(description="Under `discrete`, the longest that an attempt takes. Null is no limit.")
    min_support: int = Field(description="In how many cascades an edge's source had to come before its target.")
    cascades: int = Field(description="How many cascades it was learned from.")
    adoptions: int = Field(description="How many adoptions they hold.")
    unexplained: float | None = Field(
        description="The share of adoptions, first ones aside, put down to causes outside the network."
    )
    holdout: HoldoutReport | None = Field(description="How well it predicts, if cascades were held out.")
