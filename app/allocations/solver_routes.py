"""/v1/solvers"""

from __future__ import annotations

from pydantic import BaseModel, Field

from app.engine.solvers.registry import SOLVERS
from app.web.paging import Page
from app.web.replies import JsonReply
from app.web.routing import host_router

router = host_router("Allocations")


class SolverOption(BaseModel):
    """A key of `solver_options`."""

    name: str = Field(description="The key.")
    description: str = Field(description="What it does.")
    default: bool | int | float | None = Field(
        description="Its value when it is not given. True or false for a switch."
    )
    minimum: int | float | None = Field(description="The least value.")
    maximum: int | float | None = Field(description="The greatest value.")
    whole: bool = Field(description="Whether it must be a whole number.")


class Solver(BaseModel):
    """A way to choose seeds."""

    name: str = Field(description="What to give as `solver`.")
    summary: str = Field(description="How it works.")
    accepts: str = Field(description="The problems that it can honour.")
    options: list[SolverOption] = Field(description="Its options.")
    guarantee: str | None = Field(description="What is proven of it, and under which conditions.")
    paper: str | None = Field(description="Where it comes from.")


@router.get("/solvers", response_model=Page[Solver])
def list_solvers() -> JsonReply:
    """Every solver, all on one page. `auto` suits every problem."""
    solvers = [Solver.model_validate(solver, from_attributes=True) for solver in SOLVERS.values()]
    return JsonReply({"items": solvers, "next_cursor": None})
