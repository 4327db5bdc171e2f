"""What a network can answer for: the model and the length of time that it was learned for."""

from __future__ import annotations

from dataclasses import dataclass

from app.engine.model.network import Model
from app.ingest.options import SECONDS_IN
from app.networks.tables import NetworkRow

_ROUNDING = 1 + 1e-5  # a window that was copied to six digits is still the window
_SLIVER = 1e-3  # of the window. A shorter deadline is likely days, on a network whose unit is seconds


@dataclass(frozen=True)
class Scope:
    """An uploaded network was learned for nothing, so no use goes beyond it."""

    learned_for: Model | None = None
    # Only in continuous time. A probability that was learned in steps holds all that its edge will ever do.
    window: float | None = None
    time_unit: str | None = None  # of the window, if the log named one

    @classmethod
    def of(cls, network: NetworkRow) -> Scope:
        if (learning := network.learning) is None:
            return cls()
        if learning["method"] != "continuous":
            return cls("ic")
        unit = learning["time_unit"]
        return cls("continuous", float(learning["window"]), unit if unit in SECONDS_IN else None)

    @property
    def model(self) -> Model:
        return self.learned_for or "ic"

    def deadline(self, model: Model, stated: float | None) -> float | None:
        """Under the other models a deadline counts steps, which a window is not."""
        return self.window if stated is None and model == "continuous" else stated

    def cautions(self, model: Model, deadline: float | None) -> list[str]:
        """Advertisers read these, so they tell nothing of users, edges or other campaigns."""
        if self.learned_for not in (None, model):
            harm = (
                "It ignores how long word of mouth takes, so it may be many times too high."
                if self.window is not None
                else "Nothing that was observed supports it, so it may be far off."
            )
            return [f"The forecast uses the `{model}` model, but the network was learned for `{self.model}`. {harm}"]
        if self.window is None:
            return []
        unit = self.time_unit or "units of time"
        window = f"the window of {self.window:,.10g} {unit} that the network was learned on"
        if deadline is None or deadline > self.window * _ROUNDING:
            return [
                f"The forecast looks further ahead than {window}. Nothing is known of later times, so it may be far "
                "too high. Use a `deadline` within the window."
            ]
        if 0 < deadline < self.window * _SLIVER:
            return [
                f"The forecast takes the `deadline` as {deadline:,.10g} {unit}, a tiny part of {window}. If it was "
                "meant in steps or in another unit, the forecast is far too low."
            ]
        return []
