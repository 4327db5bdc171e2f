"""Fills the report's templates. A page is made of one caller's view alone, and of who declined among its seeds."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Mapping, Sequence
from decimal import Decimal
from importlib.resources import files

from jinja2 import Environment, PackageLoader, StrictUndefined

from app.allocations.cautions import by_warning, campaign_notes
from app.allocations.results import Allocation, PublishedAllocation
from app.outcomes.views import StatementView
from app.report import curves, findings, gains, limits, spreads, words

_STYLE = files("app.report").joinpath("templates", "report.css").read_text(encoding="utf-8")
_STYLE_HASH = base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()
# The page repeats this, so that a saved copy is held to it too. The one image is an empty icon.
POLICY = f"default-src 'none'; style-src 'sha256-{_STYLE_HASH}'; img-src data:; base-uri 'none'; form-action 'none'"

_SEEDS_LISTED = 2000  # over all campaigns; seeds.csv has the rest
_LEAST_SEEDS_LISTED = 10  # for each campaign


def _along(value: float | Decimal, most: float | Decimal) -> str:
    """Where a value lies on a bar that ends at `most`."""
    return f"{min(1.0, max(0.0, float(value) / float(most))) if most else 0:.2%}"


_templates = Environment(
    loader=PackageLoader("app.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    extensions=["jinja2.ext.do"],
)
_templates.globals.update(words=words, findings=findings, curves=curves, limits=limits, spreads=spreads)
_templates.globals.update(along=_along, gains=gains, style=_STYLE, policy=POLICY)


def report_page(
    view: Allocation | PublishedAllocation,
    statement: StatementView | None = None,
    declined: Mapping[str, Sequence[bool]] | None = None,
) -> str:
    """`declined` is by campaign id, with an entry for each of the view's seeds."""
    for_host = isinstance(view, Allocation)
    # The campaigns' warnings stand at the top of the page, so its notes do not repeat them.
    told = set(campaign_notes(view.campaigns))
    notes = [note for note in view.warnings if note not in told] if isinstance(view, Allocation) else []
    return _templates.get_template("host.html" if for_host else "advertiser.html").render(
        allocation=view,
        campaigns=view.campaigns,
        statement=statement,
        bills={bill.campaign_id: bill for bill in statement.campaigns} if statement else {},
        declined=declined or {},
        for_host=for_host,
        cautions=by_warning(view.campaigns),
        notes=notes,
        seeds_listed=max(_LEAST_SEEDS_LISTED, _SEEDS_LISTED // len(view.campaigns)),
    )
