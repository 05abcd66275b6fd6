"""One small LSTM for each age, all trained at once.

The models share nothing, and Adam treats every weight alone, so a step on the sum of their losses
is a step for each. They are trained in PyTorch and then run in NumPy, so workers need no PyTorch.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mtrisim.arrays import Floats, Ints
from mtrisim.errors import missing_extra

HIDDEN, BATCH, LEARNING_RATE = 16, 32, 1e-4


@dataclass(frozen=True)
class LSTM:
    """`weights[part][age - 1]` are a model's parts. Values are standardised on the way in."""

    weights: tuple[Floats, ...]
    centre: float
    spread: float

    def __call__(self, windows: Floats, age: int) -> Floats:
        own = [part[min(age, len(part)) - 1] for part in self.weights]
        scaled = (windows - self.centre) / self.spread
        return self.centre + self.spread * forward(own, scaled, _sigmoid, np.tanh)


def forward(weights: Any, windows: Any, sigmoid: Any, tanh: Any) -> Any:
    """The prediction for `windows[..., entry, step]`, on arrays or on tensors.

    The parts are the gates' weights on the value and on the state, their bias, and the weights and
    bias of the output. The gates are in PyTorch's order: input, forget, cell, output.
    """
    on_value, on_state, bias, on_output, output_bias = weights
    state = memory = 0.0
    for step in range(windows.shape[-1]):
        value = windows[..., step : step + 1]
        gates = [value * on_value[..., gate, :, :] + bias[..., gate, :, :] for gate in range(4)]
        if step:
            gates = [gates[gate] + state @ on_state[..., gate, :, :] for gate in range(4)]
        memory = sigmoid(gates[1]) * memory + sigmoid(gates[0]) * tanh(gates[2])
        state = sigmoid(gates[3]) * tanh(memory)
    return (state @ on_output + output_bias)[..., 0]


def train_lstm(
    windows: Floats,
    values: Floats,
    lessons: list[tuple[Ints, Ints]],
    epochs: int,
    seed: int,
    on_epoch: Callable[[], None] | None = None,
) -> LSTM:
    """Teach each age's model to predict `values[targets]` from `windows[rows]` of its lesson.

    In an epoch, each age shuffles its own pairs and takes as many as the age with the fewest has.
    """
    try:
        import torch
    except ImportError:
        raise missing_extra("the LSTM predictor", "lstm") from None
    rng, centre, spread = np.random.default_rng(abs(seed)), values.mean(), values.std() or 1.0
    inputs, outputs = (torch.tensor((each - centre) / spread).float() for each in (windows, values))
    shapes = [(4, 1, HIDDEN), (4, HIDDEN, HIDDEN), (4, 1, HIDDEN), (HIDDEN, 1), (1, 1)]
    drawn = [rng.uniform(-1, 1, (len(lessons), *shape)) / np.sqrt(HIDDEN) for shape in shapes]
    weights = [torch.tensor(part, dtype=torch.float32, requires_grad=True) for part in drawn]
    optimiser = torch.optim.Adam(weights, lr=LEARNING_RATE)
    pairs, fewest = [np.array(each) for each in lessons], min(len(rows) for rows, _ in lessons)
    for _ in range(epochs):
        shuffled = np.stack([rng.permutation(each, axis=1)[:, :fewest] for each in pairs], axis=1)
        for rows, targets in torch.tensor(shuffled).split(BATCH, dim=2):
            predicted = forward(weights, inputs[rows], torch.sigmoid, torch.tanh)
            optimiser.zero_grad()
            ((predicted - outputs[targets]) ** 2).mean(dim=1).sum().backward()
            optimiser.step()
        if on_epoch:
            on_epoch()
    trained = tuple(part.detach().double().numpy() for part in weights)
    return LSTM(trained, float(centre), float(spread))


def _sigmoid(values: Floats) -> Floats:
    return 0.5 + 0.5 * np.tanh(0.5 * values)
