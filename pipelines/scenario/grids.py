"""What the studies on a grid share: the scenario's `grid` section, and spot prices."""

from dataclasses import replace
from pathlib import Path

from pydantic import ConfigDict, Field

from coordination.grid.model import Grid
from coordination.grid.reading import SHIPPED, read_grid
from coordination.homes import Homes
from dispatch.model.parameters import Positive
from dispatch.model.tariffs import Tariff, Wholesale
from feeders.dataset import Dataset
from feeders.errors import InputError
from feeders.options import ReadOptions
from pipelines.scenario.loading import DATA
from pipelines.scenario.sources import DataSource
from pipelines.scenario.study import FilePaths, Section


class GridSource(Section):
    """The grid in `files`, or else the one called `name`."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    name: str | None = Field(None, description="A bundled grid, or pandapower:NAME.")
    files: FilePaths = Field((), description="A case, a JSON network, or tables.")
    options: ReadOptions = Field(ReadOptions(), description="How to read tables.")
    base_mva: Positive | None = Field(None, description="The base of tables; 10 by default.")
    scale: Positive = Field(1.0, description="Multiplies every power; 0.001 reads MW as kW.")
    default_rating_kva: Positive | None = Field(None, description="Where a branch has none.")
    ratings_kva: dict[str, Positive] = Field({}, description="By branch, after scaling.")

    def load(self) -> Grid:
        grid = read_grid(self.files or self._named(), self.options, self.base_mva)
        if not self.files:
            grid = replace(
                grid, name=str(self.name), notes=grid.notes if ":" in str(self.name) else ()
            )
        grid = grid.scaled(self.scale).rated(self.default_rating_kva, self.ratings_kva)
        grid.require_ratings()
        return grid

    def _named(self) -> str | Path:
        bundled = {path.stem: path for path in sorted((DATA / "grids").iterdir())}
        if self.name in bundled:
            return bundled[self.name]
        if self.name and self.name.startswith(SHIPPED):
            return self.name
        raise InputError(
            f"grid: give its files, or a name: {', '.join(bundled)} or {SHIPPED}NAME"
            + (f"; there is no {self.name}" if self.name else "")
        )


def wholesale_data(source: DataSource, tariff: Tariff) -> Dataset | None:
    """The data, if the tariff follows the spot price in it. The homes come from the same read."""
    if not isinstance(tariff, Wholesale) or source.region:  # load_homes refuses a region
        return None
    if "price" not in (dataset := source.load()):
        raise InputError("a wholesale tariff needs spot prices; add their files to the data")
    return dataset


def synthetic_inputs(grid: GridSource, homes: Homes) -> dict[str, bool]:
    """Which inputs of a study on a grid are made up; the bundled grids are."""
    is_bundled = not (grid.files or str(grid.name).startswith(SHIPPED))
    return {"the grid": is_bundled, "the homes": homes.synthetic}
