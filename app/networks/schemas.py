"""Networks and their indexes, as the API shows them."""

from __future__ import annotations

from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from app.core.schemas import Deadline, Id, Name, RandomSeed, RequestSchema, example, whole
from app.engine.model.network import Model
from app.jobs.schemas import KIND, RESULT, JobBase, JobRequest
from app.networks.learning_schemas import Learning

MODEL = "`ic`: independent cascade. `lt`: linear threshold. `continuous`: edges have delays."
_OWN_MODEL = f"{MODEL} Left out, it is the one that the network was learned for, or else `ic`."
RANDOM_SEED = "The same request with the same seed gives the same answer."
_VISIBLE_TO = "The ids of the advertisers that may see and use it. Null means all."
_MOST_VIEWERS = 10_000

# The schema shows no default, since the network decides. `model_fields_set` tells whether it was left out.
AskedModel = Annotated[Model, Field(default_factory=lambda: "ic", description=_OWN_MODEL)]


class AttributeVocabulary(BaseModel):
    """What is needed to write a selector on an attribute."""

    type: Literal["number", "boolean", "text"] = Field(description="What all of its values are.")
    many_valued: bool = Field(description="Whether a user can have several values.")
    values: list[str] = Field(description="Up to 250 values, the most common ones, in sorted order.")
    min: float | None = Field(description="The least value, for numbers.")
    max: float | None = Field(description="The greatest value, for numbers.")


class AttributeSummary(AttributeVocabulary):
    """An attribute, as the host sees it."""

    users: int = Field(description="How many users have a value.")
    distinct: int = Field(description="How many different values there are.")


class NetworkVocabulary(BaseModel):
    """A network, as an advertiser sees it."""

    id: str = Field(description="The network's id.")
    name: str = Field(description="Free text.")
    attributes: dict[str, AttributeVocabulary] = Field(
        description="By name. A value that only one user has is left out, since it would name that user."
    )


class Network(BaseModel):
    """Who influences whom. Only an erasure changes its users and edges."""

    id: str = Field(description="The network's id.")
    name: str = Field(description="Free text.")
    parent_id: str | None = Field(default=None, description="The network that it is a change of, if any.")
    visible_to: list[str] | None = Field(default=None, description=_VISIBLE_TO)
    users: int = Field(description="How many users it has.")
    edges: int = Field(description="How many edges it has. An undirected link is two.")
    has_delays: bool = Field(description="Whether the `continuous` model can be used.")
    attributes: dict[str, AttributeSummary] = Field(description="The users' attributes, by name.")
    read_as: dict[str, Any] = Field(description="What was assumed in reading the files. Check it.")
    warnings: list[str] = Field(description="What was dropped or looked doubtful.")
    learning: Learning | None = Field(description="How it was learned from cascades. Null if it was uploaded.")
    created_at: datetime = Field(description="When it was stored.")


class NetworkChanges(RequestSchema):
    """Only the fields that are given change."""

    model_config = example({"name": "Friends, week 12", "visible_to": None})

    name: Name = Field(default_factory=str, description="Free text.")
    visible_to: list[Id] | None = Field(default=None, max_length=_MOST_VIEWERS, description=_VISIBLE_TO)


class NetworkJob(JobBase):
    """Makes a network from files."""

    kind: Literal["network"] = KIND
    result: Network | None = RESULT


class IndexRequest(JobRequest):
    """An index to be sampled before it is needed."""

    model_config = example({"samples": 1_000_000})

    model: AskedModel
    deadline: Deadline | None = Field(
        default=None,
        description="The deadline of the campaigns that will use it. Under `continuous`, none means a learned "
        "network's window.",
    )
    samples: Annotated[int, *whole(ge=1, le=10**10)] | None = Field(
        default=None, description="How many sets to sample. Left out, the engine chooses."
    )
    random_seed: RandomSeed = Field(default=0, description="The `random_seed` of the allocations that will use it.")


class IndexSettings(BaseModel):
    model: Model = Field(description=MODEL)
    deadline: float | None = Field(description="The deadline that it was sampled for.")
    random_seed: int = Field(description=RANDOM_SEED)
    samples: int = Field(description="How many reverse-reachable sets it holds.")
    bytes: int = Field(description="Its size.")


class CachedIndex(IndexSettings):
    """An index in the cache that workers share."""

    id: str = Field(description="Names its content.")
    purpose: Literal["selection", "forecast"] = Field(description="Seeds are chosen on one, and judged on another.")
    targeted: bool = Field(description="Whether it was sampled for one audience or a few candidates.")
    anchors: int = Field(
        default=0, description="How many hubs its sets are cut short at. It serves only rounds that seed those first."
    )
    last_used_at: datetime = Field(description="The least recently used index is evicted first.")


class Precomputed(IndexSettings):
    """What an index job sampled."""

    network_id: str = Field(description="The network.")
    index_ids: list[str] = Field(description="The indexes that it filled.")
    warnings: list[str] = Field(description="Why it is smaller than asked, not wholly cached, or of doubtful use.")


class IndexJob(JobBase):
    """Samples an index."""

    kind: Literal["index"] = KIND
    result: Precomputed | None = RESULT


class IndexOrder(BaseModel):
    network_id: str
    request: IndexRequest
