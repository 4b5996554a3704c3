"""From files to the reduced problem, as a Lightning data module."""

from typing import Any, Literal

import lightning

from data.sensors.faults import FaultSizes
from data.splits import Splits, load_splits
from estimators.evaluation import Conditions
from estimators.reduction.pipeline import Reduction, reduce
from estimators.reduction.problem import Problem


class TrajectoryData(lightning.LightningDataModule):
    """The data, the sensors and the reduced-order model.

    Args:
        train: Files, folders or globs, or a built-in system such as burgers or cylinder.
        test: What is scored at the end. By default the system's own, or a part held out of the training data.
        validation: What every choice is made on. By default as for the test data.
        variable: NAME[,NAME], where the files hold several.
        time_axis: By number or name, where the files do not say; steps, if each file holds one step.
        dt: The time step, where the files do not say.
        parameters: A value for each training source, as in {Re: [50, 100]}.
        sensors: A count, flat indices, a table of names and coordinates, or a matrix C. By default the readings
            recorded in the training file, or else 4. On your own data, a count places the sensors for you.
        sensor_variables: What a sensor reads; by default every variable.
        forbidden: Boxes in which no sensor is placed, as in [{x: [0, 0.2]}].
        noise: The readings' standard deviation in the data's units: one value, or one for each reading.
        rank: The number of modes, or auto to choose it on validation data. By default the system's own, or auto.
        centre: Subtract the training mean. With auto it is, except on the paper's own systems, Burgers and the
            cylinder. With null, no built-in system is centred.
        scale: Divide each variable by the size of its fluctuations. The choices are those of centre.
        starts: Test as the paper does, from this many random initial estimates and from snapshot 1; paper takes the
            system's own number. By default the test is what `estimate` gives.
        scheduler: Run the SVD on Dask: a scheduler's address, or local.
        share: Keep the modes in the cache folder, for other runs on the same data.
        faults: Train for imperfect sensors, as in {offset: 0.05, spikes: 0.01}. Episodes draw sizes up to these.
        moving: Train for sensors that may be anywhere outside the forbidden boxes. Readings then come with positions.
        run_axis: By number or name, an axis along which separate runs are stacked; none, if there is none.
        dates: The order of day, month and year in dates such as 01/02/2024.
        outputs: Named quantities to estimate: a YAML file, or as in {hot: {max: [10, 11]}, core: {mean: {x: [0, 1]}}}.
        weights: Weigh norms, means and integrals by cell size: auto, mesh, grid, cell_measures, or a file of sizes.
        resample: The time step to interpolate the data to. By default, uneven steps come to one near their mean.
    """

    problem: Problem
    splits: Splits

    def __init__(
        self,
        train: str | list[str] = "burgers",
        test: str | list[str] | None = None,
        validation: str | list[str] | None = None,
        variable: str | None = None,
        time_axis: int | str | None = None,
        dt: float | None = None,
        parameters: dict[str, list[float]] | None = None,
        sensors: int | list[int] | list[list[float]] | str | None = None,
        sensor_variables: list[str] | None = None,
        forbidden: list[dict[str, list[float]]] | None = None,
        noise: float | list[float] = 0.0,
        rank: int | Literal["auto"] | None = None,
        centre: bool | Literal["auto"] | None = "auto",
        scale: bool | Literal["auto"] | None = "auto",
        starts: int | Literal["paper"] | None = None,
        scheduler: str | None = None,
        share: bool = False,
        faults: dict[str, float] | None = None,
        moving: bool = False,
        run_axis: int | str | None = None,
        dates: Literal["dmy", "mdy", "ymd"] | None = None,
        outputs: dict[str, Any] | str | None = None,
        weights: str | bool | None = None,
        resample: float | None = None,
    ) -> None:
        super().__init__()
        self.sources: dict[str, Any] = {"train": train, "validation": validation, "test": test}
        self.reading: dict[str, Any] = {
            "variable": variable,
            "time_axis": time_axis,
            "run_axis": run_axis,
            "dates": dates,
            "dt": dt,
            "resample": resample,
            "parameters": parameters,
        }
        sizes = FaultSizes.of(faults, "--data.faults")
        self.reduction = Reduction(
            sensors,
            sensor_variables,
            forbidden,
            noise,
            rank,
            centre,
            scale,
            scheduler,
            share,
            faults=sizes,
            moving=moving,
            as_in_paper=starts is not None,
            outputs=outputs,
            weights="auto" if weights is True else weights or None,
        )
        self.starts = starts

    @property
    def conditions(self) -> Conditions:
        """How the test data are scored."""
        return Conditions.of_run(self.splits.system, self.starts, self.reduction.noise)

    def setup(self, stage: str = "fit") -> None:
        """Check all the data, and build `problem`. The test data are only checked."""
        if hasattr(self, "problem"):
            return
        self.splits = load_splits(**self.sources, **self.reading)
        _ = self.conditions  # refuses a wrong number of starts before any work is done
        self.problem = reduce(self.splits, self.reduction)

    def train_dataloader(self) -> range:
        """One item for each iteration of an epoch: the module draws its own episodes from `problem`."""
        assert self.trainer is not None
        return range(getattr(self.trainer.lightning_module, "iterations", 1))
