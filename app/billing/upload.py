"""The form that uploads outcomes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from fastapi import File, UploadFile
from pydantic import BaseModel, Field, create_model

from app.allocations.requests import MAX_TIME_LIMIT
from app.billing.clocks import RoundStart
from app.billing.reading import USUAL_OPTIONS, OutcomeDialect
from app.core.schemas import Id, Name, example
from app.jobs.schemas import JobRequest
from app.web.files import FormSchema, dialect_fields, file_errors

_BY_NAME = "by name or by position from 1."


class _OutcomeParts(JobRequest, FormSchema):
    model_config = example({"outcomes": "campaign,user,event\nSpring launch,ann,declined\nSpring launch,cy,adopted\n"})

    outcomes: UploadFile = Field(
        description="`campaign` (an id or a name), `user`, and optionally `event` (`adopted`, `accepted` or "
        "`declined`), `time` and `referrer`."
    )
    start: Name | None = Field(
        default=None,
        description="When the campaigns began. Adoptions before it are not billed, and deadlines count from it. A date "
        "also holds for these campaigns' dates in other uploads. Plain numbers count from 0 if it is left out.",
    )
    time_unit: Name | None = Field(
        default=None,
        description="With a date as `start`, how long one unit of a `deadline` lasts: `milliseconds`, `seconds`, "
        "`minutes`, `hours`, `days` or `weeks`.",
    )
    network_id: Id | None = Field(
        default=None, description="If the allocation's network has been deleted: one that has the same users."
    )
    time_limit: float = Field(
        default=5,
        ge=0,
        le=MAX_TIME_LIMIT,
        description="Seconds for the simulations behind `forecast_percentile` and `virality`. No amount needs them.",
    )
    campaign_column: Name | None = Field(default=None, description=f"The column of campaigns, {_BY_NAME}")
    event_column: Name | None = Field(default=None, description=f"The column of events, {_BY_NAME}")
    referrer_column: Name | None = Field(default=None, description=f"The column of who brought a user in, {_BY_NAME}")

    def reading_options(self) -> dict[str, str]:
        """Checked, and in the form that `read_outcomes` takes."""
        options = self.model_dump(exclude={"outcomes", "network_id", "time_limit", "callback_url"}, exclude_none=True)
        with file_errors():
            OutcomeDialect.from_form(options)
            RoundStart.from_form(options)
        return options


if TYPE_CHECKING:
    OutcomeUpload = _OutcomeParts
else:
    OutcomeUpload = create_model(
        "OutcomeUpload",
        __base__=_OutcomeParts,
        __doc__="Who adopted, and which seeds agreed. Options that are left out are worked out from the content.",
        **dialect_fields(USUAL_OPTIONS),
    )

OutcomeUploadForm = Annotated[OutcomeUpload, File()]


class OutcomesOrder(BaseModel):
    allocation_id: str
    files: dict[str, str]  # blob ids by part
    options: dict[str, str]
    stand_in: str | None
    time_limit: float
