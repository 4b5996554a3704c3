"""A policy of your own, trained on the Burgers equation and scored beside the baselines.

python examples/own_policy.py runs/echoes
"""

import json
from pathlib import Path

import torch
from gallery import BLUE, ORANGE, QUICK, draw_ranking, finished, new_figure, parser, save
from torch import Tensor, nn

from estimators.policies import Dimensions, Policy
from lightning_modules import fit


class Echoes(Policy):
    """A perceptron on the inputs and on their running means, each of which forgets at a rate that is learned."""

    def __init__(self, echoes: int = 3, width: int = 64) -> None:
        super().__init__()
        self.echoes, self.width = echoes, width

    def build(self, dimensions: Dimensions) -> None:
        self.memory_size = self.echoes * dimensions.inputs
        self.rates = nn.Parameter(torch.linspace(-2, 1, self.echoes).repeat_interleave(dimensions.inputs))
        self.net = nn.Sequential(
            nn.Linear(dimensions.inputs + self.memory_size, self.width),
            nn.SiLU(),
            nn.Linear(self.width, self.width),
            nn.SiLU(),
            nn.Linear(self.width, dimensions.modes),
        )

    def step(self, inputs: Tensor, estimate: Tensor, memory: Tensor) -> tuple[Tensor, Tensor]:
        correction = self.net(torch.cat([inputs, memory], -1))
        return correction, memory + self.rates.sigmoid() * (torch.cat([inputs] * self.echoes, -1) - memory)


def main(run: Path, out: Path | None = None, quick: bool = False) -> dict[str, float]:
    """Draw the learning curve and the test errors from the run's metrics, and return those errors."""
    if not finished(run):
        settings = (QUICK if quick else {"trainer.max_epochs": 20}) | {"policy": "own_policy.Echoes"}
        fit("burgers", sensors=4, config="rollout", out=run, settings=settings)
    metrics = json.loads((run / "metrics.json").read_text())
    scores = {"Echoes" if name == "policy" else name: score for name, score in metrics["estimators"].items()}
    del scores["rl-roe"]  # it is the policy again, or a baseline that beat it
    errors = {name: score["error"] for name, score in (scores | {"floor": metrics["floor"]}).items()}

    figure, curve = new_figure(3.4), metrics["training"]["curve"]
    left, right = figure.subplots(1, 2)
    left.plot(curve["validation_error"], color=ORANGE, linewidth=2, label="Echoes")
    left.axhline(scores["regression"]["validation_error"], color=BLUE, linestyle="--", label="regression")
    left.set(xlabel="epoch", ylabel="validation error", ylim=(0, None), xticks=range(0, len(curve["steps"]), 2))
    left.legend(frameon=False)
    draw_ranking(right, errors, "Echoes")
    save(figure, out or run, "own-policy.png")
    return errors


if __name__ == "__main__":
    main(**vars(parser(__doc__).parse_args()))
