"""What a program can rely on: routes, webhooks, solvers, settings, commands and flags."""

import json
import tempfile
from functools import cache
from pathlib import Path

from tests.release.schemas import Comparison
from tests.release.service import Service


@cache
def surface_of(installation):
    with tempfile.TemporaryDirectory() as folder, Service(installation, Path(folder)) as service:
        served = {"openapi": service.host.get("/openapi.json"), "solvers": service.host.get("/v1/solvers")["items"]}
    return served | json.loads(installation.run(Path(__file__).with_name("describe.py")))


def losses(old, new):
    """One line for each thing that a program written against `old` could miss in `new`."""
    return [
        *_lost_routes(old["openapi"], new["openapi"]),
        *Comparison(old["settings"], new["settings"], True).losses(old["settings"], new["settings"], "settings"),
        *Comparison({}, {}, True).losses(_solver_schema(old["solvers"]), _solver_schema(new["solvers"]), "solvers"),
        *Comparison({}, {}, True).losses(_command_schema(old["commands"]), _command_schema(new["commands"]), "command"),
    ]


def _object(fields, required=()):
    return {"type": "object", "properties": fields, "required": list(required), "additionalProperties": False}


def _solver_schema(solvers):
    """The OpenAPI document calls `solver` any text and `solver_options` any mapping."""

    def option(described):
        limits = {key: described[key] for key in ("minimum", "maximum") if described[key] is not None}
        return {"type": "integer" if described["whole"] else "number", **limits}

    return _object({each["name"]: _object({o["name"]: option(o) for o in each["options"]}) for each in solvers})


def _command_schema(commands):
    def argument(described):
        return {"type": "string" if described["takes_value"] else "boolean", "enum": described["choices"]}

    def command(arguments):
        required = [name for name, each in arguments.items() if each["required"]]
        return _object({name: argument(each) for name, each in arguments.items()}, required)

    return _object({name: command(arguments) for name, arguments in commands.items()})


def _operations(document):
    return {
        f"{method.upper()} {path}": operation
        for path, methods in (document["paths"] | document["webhooks"]).items()
        for method, operation in methods.items()
    }


def _bodies(message):
    return {kind: body.get("schema", {}) for kind, body in message.get("content", {}).items()}


def _request_schema(operation):
    parameters, body = operation.get("parameters", []), operation.get("requestBody", {})
    fields = {f"{each['in']}.{each['name']}": each["schema"] for each in parameters}
    required = [f"{each['in']}.{each['name']}" for each in parameters if each.get("required")]
    required += ["body"] * body.get("required", False) + ["key"] * bool(operation.get("security"))
    return _object(fields | {"body": _object(_bodies(body))}, required)


def _reply_schema(operation):
    replies = {}
    for status, reply in operation["responses"].items():
        headers = {name: header.get("schema", {}) for name, header in reply.get("headers", {}).items()}
        replies[status] = _object(_bodies(reply) | headers)
    return _object(replies)


def _lost_routes(old, new):
    today = _operations(new)
    for name, was in _operations(old).items():
        if (now := today.get(name)) is None:
            yield f"{name} is gone"
            continue
        if now["operationId"] != was["operationId"]:
            yield f"{name}: the operationId, which generated clients call, has changed"
        is_webhook = " /" not in name  # the service sends its request, and the program replies
        yield from Comparison(old, new, not is_webhook).losses(_request_schema(was), _request_schema(now), name)
        yield from Comparison(old, new, is_webhook).losses(_reply_schema(was), _reply_schema(now), name)
