"""How close PPO's update comes to this machine's matrix-multiply rate, on one thread.

python -m benchmarks.update
"""

import time
import timeit
import warnings
from typing import Any

import lightning
import torch

from estimators.policies.mlp import MLP
from lightning_modules.data_module import TrajectoryData
from lightning_modules.ppo import PPO


class _Timed(PPO):
    collecting = total = 0.0

    def _collect(self, generator: torch.Generator) -> Any:
        before, result = time.perf_counter(), super()._collect(generator)
        self.collecting += time.perf_counter() - before
        return result

    def improve(self, generator: torch.Generator) -> dict[str, float]:
        before, result = time.perf_counter(), super().improve(generator)
        self.total += time.perf_counter() - before
        return result


def rate(rows: int, width: int) -> float:
    """Floating-point operations a second in (rows, width) @ (width, width)."""
    left, right = torch.randn(rows, width), torch.randn(width, width)
    return 2 * rows * width**2 / min(timeit.repeat(lambda: left @ right, number=1, repeat=30))


def main() -> None:
    """A weight costs 2 operations a sample forwards and 4 backwards."""
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    data, model = TrajectoryData(), _Timed()
    data.setup()
    model.attach(data.problem, MLP(), 0)
    lightning.Trainer(accelerator="cpu", max_epochs=6, barebones=True).fit(model, datamodule=data)
    steps, updating = model.iteration * model.episodes * model.steps, model.total - model.collecting
    achieved = 6 * sum(p.numel() for p in model.parameters() if p.ndim == 2) * steps * model.passes / updating
    print(f"{steps / model.total:,.0f} steps a second; the update takes {updating / model.total:.0%} of the time")
    for label, peak in (("large matrices", rate(1024, 1024)), ("a layer of this network", rate(model.minibatch, 64))):
        print(f"update {achieved / 1e9:.1f} GFLOP/s: {achieved / peak:.0%} of the {peak / 1e9:.0f} on {label}")


if __name__ == "__main__":
    main()
