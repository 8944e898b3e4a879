"""Where a report's figures go."""

from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure

from pkpd.report.page import Picture, picture


@dataclass(frozen=True)
class Gallery:
    folder: Path
    simulated: bool

    def add(self, figure: Figure, name: str, caption: str = "") -> Picture:
        """Write the figure as NAME.png, and return it for the page."""
        return picture(figure, caption, simulated=self.simulated, files=[self.folder / f"{name}.png"])
