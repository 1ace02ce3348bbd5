"""Train a small temporal network, and export it for `myokin check`.

python examples/train_torch.py DATASET MODEL.onnx [EPOCHS]
"""

import sys

import torch
from torch import nn

from training_export import Dataset

DEGREES = 30.0


class Network(nn.Module):
    """Takes windows as they are stored, and gives degrees: the normalisation is part of the model."""

    def __init__(self, data: Dataset) -> None:
        super().__init__()
        self.register_buffer("mean", torch.tensor(data.mean)[:, None] * (data.signal == "raw"))
        self.register_buffer("std", torch.tensor(data.std)[:, None])
        self.register_buffer("centre", torch.tensor(data.target_mean))
        self.envelope = nn.AvgPool1d(max(data.window // 8, 1))
        self.layers = nn.Sequential(
            nn.Conv1d(len(data.channels), 48, 3, padding=1),
            nn.ReLU(),
            nn.Conv1d(48, 48, 3, padding=2, dilation=2),
            nn.ReLU(),
        )
        self.head = nn.Linear(48, len(data.targets))

    def forward(self, emg: torch.Tensor) -> torch.Tensor:
        loudness = torch.log(self.envelope(((emg - self.mean) / self.std).abs()) + 0.01)
        return self.centre + DEGREES * self.head(self.layers(loudness).mean(dim=2))


def main(dataset: str, out: str, epochs: str = "10") -> None:
    torch.manual_seed(0)
    data = Dataset(dataset)
    network = Network(data)
    optimiser = torch.optim.AdamW(network.parameters(), 3e-3)
    loader = torch.utils.data.DataLoader(data.torch("train"), batch_size=64, num_workers=2)
    for epoch in range(int(epochs)):
        for emg, angles in loader:
            known = angles.isfinite()  # a masked angle is NaN
            loss = ((network(emg)[known] - angles[known]) / DEGREES).square().mean()
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
        print(f"epoch {epoch + 1}: {DEGREES * loss.item() ** 0.5:.1f}° RMS on its last batch")
    window = torch.zeros(1, len(data.channels), data.window)
    torch.onnx.export(network.eval(), (window,), out, input_names=["emg"], output_names=["angles"], dynamo=False)
    data.stamp(out)


if __name__ == "__main__":
    main(*sys.argv[1:])
