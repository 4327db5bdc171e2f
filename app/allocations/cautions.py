"""Why a round's forecasts may mislead, however exactly they are worked out."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

from app.allocations.results import CampaignForecast
from app.engine.learning.learn import shows_little_word_of_mouth
from app.engine.model.network import Model
from app.engine.model.problem import Campaign
from app.ingest.reading import listed
from app.networks.scope import Scope
from app.networks.tables import NetworkRow

_LITTLE_WORD_OF_MOUTH = (
    "The past adoptions that the network was learned from show next to no word of mouth. Most who adopt may do so "
    "without any seed: {}."
)
_STEPS = (
    "The forecast counts the `deadline` in steps of word of mouth, from one user to the next. The bill counts it in "
    "the time of the reported outcomes, such as days. The two agree only if a step takes one unit of that time."
)
INHERITED = (
    "Earlier waves ran this campaign for another owner. What they used and delivered counts against its limits and "
    "quotas too, but is left out of what its advertiser is shown."
)


def _has_little_word_of_mouth(network: NetworkRow) -> bool:
    return network.learning is not None and shows_little_word_of_mouth(network.learning["unexplained"])


def _fate_of_unprompted(campaign: Campaign) -> str:
    if campaign.pays_for == "referred":
        return "they are not billed, and the seeds may bring in few others"
    if campaign.has_organic:
        return "they are in the forecast, and are billed if they are reported. Only `lift` is what the seeds add"
    return "they are in no forecast, but are billed if they are reported"


def campaign_cautions(network: NetworkRow, model: Model, deadline: float | None, campaign: Campaign) -> list[str]:
    """Its advertiser reads these, so they tell nothing of users, edges or other campaigns."""
    cautions = Scope.of(network).cautions(model, deadline)
    if _has_little_word_of_mouth(network):
        cautions.append(_LITTLE_WORD_OF_MOUTH.format(_fate_of_unprompted(campaign)))
    if deadline is not None and model != "continuous":
        cautions.append(_STEPS)
    return cautions


def by_warning(campaigns: Sequence[CampaignForecast]) -> dict[str, list[CampaignForecast]]:
    """Campaigns often share a warning, which is then told once."""
    found = defaultdict(list)
    for campaign in campaigns:
        for warning in campaign.warnings:
            found[warning].append(campaign)
    return dict(found)


def campaign_notes(campaigns: Sequence[CampaignForecast]) -> list[str]:
    """The campaigns' own warnings, as the round's list repeats them."""
    return [
        f"Campaign{'s' * (len(warned) > 1)} {listed([each.name for each in warned])}: {warning}"
        for warning, warned in by_warning(campaigns).items()
    ]


def network_cautions(campaigns: Sequence[Campaign], networks: Sequence[NetworkRow], model: Model) -> Iterator[str]:
    """For the host alone. `networks` are those that the campaigns spread on, one for each."""
    for network in dict.fromkeys(networks):
        unstated = [c.name for c, own in zip(campaigns, networks, strict=True) if own is network and c.organic is None]
        if unstated and _has_little_word_of_mouth(network):
            rate = (network.learning or {}).get("organic")
            yield (
                f"Most adoptions in the log of network {network.name!r} were unprompted, but no `organic` is stated "
                f"for the campaign{'s' * (len(unstated) > 1)} {listed(unstated)}. "
                + ("Learn it again to get the rate." if rate is None else f"The log implies {rate:.6f}.")
            )
        if network.links_read_as.get("direction_in_doubt"):
            yield (
                f"Network {network.name!r} was read as directed, but its file seems to list each mutual link once. If "
                "so, the seeds, the forecast and the comparison are all wrong. Send the file again with `direction`."
            )
        if Scope.of(network).model == "continuous" != model:
            yield (
                f"Network {network.name!r} needs the `continuous` model. A round that names no `model` gets it only if "
                "its solver can use it, and the networks of all its campaigns have delays."
            )
