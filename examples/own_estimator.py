"""An estimator of your own, after SHRED: a recurrent network with its own decoder, scored beside rl-roe's.

python examples/own_estimator.py runs/shred
"""

import json
from pathlib import Path

import numpy as np
import torch
import xarray
from gallery import BLUE, ORANGE, QUICK, draw_ranking, finished, held_out, new_figure, parser, save
from torch import Tensor, nn

import estimators
from data.systems import fronts
from lightning_modules import fit


class Network(nn.Module):
    """An LSTM on the readings, and the hidden layers of a shallow decoder. It takes readings in the data's units."""

    def __init__(self, readings: np.ndarray, hidden: int, width: int) -> None:
        super().__init__()
        self.mean, self.deviation = (nn.Buffer(torch.tensor(f(readings, 0)).float()) for f in (np.nanmean, np.nanstd))
        self.lstm = nn.LSTM(readings.shape[1], hidden, batch_first=True)
        self.layers = nn.Sequential(nn.Linear(hidden, width), nn.SiLU(), nn.Linear(width, width), nn.SiLU())
        self.width, self.state_size = width, width + 2 * hidden

    def features(self, readings: Tensor, memory: list[Tensor] | None = None) -> tuple[Tensor, list[Tensor]]:
        """The decoder's last hidden layer for readings (B, T, p), and the LSTM's memory. A missing one is its mean."""
        summary, last = self.lstm(torch.where(readings.isnan(), 0, (readings - self.mean) / self.deviation), memory)
        return self.layers(summary), list(last)

    def forward(self, state: Tensor, readings: Tensor, controls: Tensor) -> Tensor:
        """One step. The state holds the features first, and then the memory."""
        memory = [part.contiguous() for part in state[None, :, self.width :].chunk(2, -1)]
        features, memory = self.features(readings[:, None], memory)
        return torch.cat([features[:, 0], memory[0][0], memory[1][0]], -1)


class Shred:
    """A shallow recurrent decoder. `fit` and `estimate` get it scored, and `as_step` gets it saved."""

    def __init__(self, hidden: int = 48, width: int = 96, iterations: int = 2500, window: int = 64) -> None:
        self.hidden, self.width, self.iterations, self.window = hidden, width, iterations, window

    def fit(self, fields: list[np.ndarray], readings: list[np.ndarray]) -> None:
        """Train on random windows of the runs, on standardised fields."""
        self.shape, flat = fields[0].shape[1:], [torch.tensor(run).float().flatten(1) for run in fields]
        mean = torch.cat(flat).mean(0)
        size = (torch.cat(flat) - mean).std()
        self.network, self.last = (
            Network(np.vstack(readings), self.hidden, self.width),
            nn.Linear(self.width, len(mean)),
        )
        runs = [(torch.tensor(y).float(), (z - mean) / size) for y, z in zip(readings, flat, strict=True)]
        windows = [
            (y[k : k + self.window], z[k : k + self.window]) for y, z in runs for k in range(len(y) - self.window + 1)
        ]
        optimiser = torch.optim.Adam([*self.network.parameters(), *self.last.parameters()])
        schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 1e-2, total_steps=self.iterations, pct_start=0.1)
        for _ in range(self.iterations):
            given, wanted = map(
                torch.stack, zip(*(windows[i] for i in torch.randint(len(windows), (16,))), strict=True)
            )
            optimiser.zero_grad()
            (self.last(self.network.features(given)[0]) - wanted).norm(dim=-1).mean().backward()
            nn.utils.clip_grad_norm_(optimiser.param_groups[0]["params"], 1)
            optimiser.step()
            schedule.step()
        with torch.no_grad():  # from here on the last layer gives the data's units
            self.last.weight.mul_(size)
            self.last.bias.mul_(size).add_(mean)

    @torch.no_grad()
    def estimate(self, readings: np.ndarray) -> np.ndarray:
        """The fields (T, *field_shape) for readings (T, p)."""
        features = self.network.features(torch.tensor(readings[None]).float())[0]
        return self.last(features).numpy().reshape(len(readings), *self.shape)

    def as_step(self) -> tuple[nn.Module, nn.Linear]:
        """The module that takes one step, and the layer that turns the first values of its state into the field."""
        return self.network, self.last


def train(run: Path, quick: bool) -> None:
    """The quick form has shorter records, fewer modes and a smaller network."""
    if not quick:
        fit("fronts", sensors=2, config=["lstm", "rollout"], baselines=["kalman", "memory", Shred], out=run)
        return
    whole, small = fronts.dataset("train"), Shred(hidden=16, width=16, iterations=100, window=24)
    records = [
        xarray.DataArray(part.states[:60], whole.layout.coordinates, ["time", "x"]) for part in whole.trajectories
    ]
    fit(records, sensors=[10, 180], rank=6, config="rollout", baselines=[small], out=run, settings=QUICK)


def main(run: Path, out: Path | None = None, quick: bool = False) -> dict[str, float]:
    """Draw one snapshot with the saved network's interval, and every estimator's test error. Return those errors."""
    if not finished(run):
        train(run, quick)
    metrics = json.loads((run / "metrics.json").read_text())
    errors = {name: score["error"] for name, score in (metrics["estimators"] | {"floor": metrics["floor"]}).items()}

    shred, truth = estimators.load(run, "Shred"), next(iter(held_out(run).values()))  # no class, and no PyTorch
    readings, step, x = shred.sensors.measure(truth), len(truth) // 2, shred.layout.coordinates["x"]
    track, figure = shred.track(readings), new_figure(3.4)
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    left.fill_between(x, track.lower[step], track.upper[step], color="#F5D7BF", label="90% interval")
    left.plot(x, truth[step], color="black", linewidth=0.8, label="true")
    left.plot(x, estimators.load(run).estimate(readings)[step], color=BLUE, linewidth=1, label="rl-roe")
    left.plot(x, track.field[step], color=ORANGE, linewidth=1.2, label="Shred")
    left.scatter(x[shred.sensors.indices], readings[step], color="black", marker="^", label="sensors", zorder=3)
    left.set(xlabel="x", ylabel=f"the field at step {step}")
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    draw_ranking(right, errors, "Shred")
    save(figure, out or run, "own-estimator.png")
    return errors


if __name__ == "__main__":
    main(**vars(parser(__doc__).parse_args()))
