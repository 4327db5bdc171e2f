"""What a route is given: the process's services and the caller."""

from __future__ import annotations

from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Request
from sqlalchemy.orm import Session

from app.core.services import Services
from app.web.callers import Caller


@dataclass(frozen=True)
class Call:
    services: Services
    caller: Caller

    def read(self) -> AbstractContextManager[Session]:
        return self.services.database.read()

    def write(self) -> AbstractContextManager[Session]:
        return self.services.database.write()


async def _call(request: Request) -> Call:
    return Call(request.app.state.services, request.state.caller)


ThisCall = Annotated[Call, Depends(_call)]
