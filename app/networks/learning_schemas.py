"""How a learned network came about, as the API shows it."""

from __future__ import annotations

from pydantic import BaseModel, Field

from app.engine.learning.settings import Method


class PredictionScores(BaseModel):
    """How well held-out cascades were predicted."""

    mean_reciprocal_rank: float | None = Field(
        description="The mean of 1 / rank of each next adopter, among all users who had not adopted. Higher is better."
    )
    top_10: float | None = Field(description="The share of next adopters who were ranked in the top ten.")
    mean_size: float = Field(description="The mean forecast of a cascade's size, from its first adopters.")
    size_error: float = Field(description="The mean absolute error of those forecasts, in users.")


class SizeParts(BaseModel):
    """The parts of the network's `mean_size`."""

    first_adopters: float = Field(description="Those that the forecast starts from.")
    word_of_mouth: float = Field(description="Those whom they bring in. Seeds are credited with only these two.")
    outside: float = Field(description="Further users who would have adopted anyway.")
    outside_word_of_mouth: float = Field(description="Further users whom those bring in.")


class FittedPrior(BaseModel):
    """What the log said of edges in general."""

    variation: dict[str, float] = Field(
        description="With `edges`: how much an edge's strength varies with each thing, as a share of its mean."
    )
    exponents: dict[str, float] = Field(description="With `edges`: the power of each count that strengths follow.")
    missing: float | None = Field(
        description="Without `edges`: about what share of the word of mouth runs along links that the network lacks."
    )


class HoldoutReport(BaseModel):
    """Cascades that the network was not learned from."""

    cascades: int = Field(description="How many were scored.")
    ranked_adoptions: int = Field(description="How many of their adoptions were ranked.")
    actual_mean_size: float = Field(description="Their mean size.")
    network: PredictionScores = Field(description="The learned network's scores, with adoptions from outside.")
    outside_only: PredictionScores | None = Field(
        default=None, description="The scores of adoptions from outside alone. Null in networks from before this field."
    )
    outside_scale: float | None = Field(
        default=None,
        description="The factor on adoptions from outside that gives the cascades learned from their own mean size. "
        "Below 1, the network spreads more than the log did. Null in networks from before this field.",
    )
    size_parts: SizeParts | None = Field(
        default=None, description="Null in networks from before this field, whose `mean_size` has nothing from outside."
    )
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
    organic: float | None = Field(
        default=None,
        description="The chance that a user adopts one item unprompted within `window`, over all users and items. It "
        "can be sent back as a campaign's `organic`. Null under `frequency`, and in networks from before this field.",
    )
    prior: FittedPrior | None = Field(default=None, description="Null after a plain fit, and under `frequency`.")
    holdout: HoldoutReport | None = Field(description="How well it predicts, if cascades were held out.")
