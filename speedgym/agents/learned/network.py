"""A ReLU network as plain arrays, run on eight inputs at a time."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from speedgym.compiled.decorators import allocating_kernel, inline_kernel
from speedgym.compiled.intrinsics import blocks
from speedgym.compiled.simd import WIDTH, broadcast, columns, load, maximum, multiply_add, store
from speedgym.model.state import Clock
from speedgym.support.arrays import FloatArray

Layer: TypeAlias = tuple[FloatArray, FloatArray]  # weights (outputs, inputs) and biases (outputs,)

_TILE = 8  # outputs that are summed together, each in a register of its own
_HEADER = 2


def pack(layers: Sequence[Layer], inputs: int = 0) -> FloatArray:
    """The layers as one flat array, in the order in which `forward` reads them.

    It holds the depth and the greatest width. Then each layer has its number of tiles, and each
    tile its biases, followed by its weights for one input after another. Any `inputs` beyond the
    first layer's own get weights of 0.
    """
    parts: list[FloatArray] = []
    widest = inputs = max(inputs, layers[0][0].shape[1])
    for weights, biases in layers:
        tiles = -(-len(biases) // _TILE)
        padded = np.zeros((tiles * _TILE, 1 + inputs))
        padded[: len(biases), : 1 + weights.shape[1]] = np.column_stack([biases, weights])
        parts += [np.array([tiles]), padded.reshape(tiles, _TILE, -1).transpose(0, 2, 1).ravel()]
        inputs = tiles * _TILE
        widest = max(widest, inputs)
    return np.concatenate([[len(layers), widest], *parts], dtype=np.float64)


@inline_kernel
def known_slot(now: Clock, parameters: FloatArray) -> float:
    """The slot that a policy fits its shares to, or 0.

    Its last parameter is negative if it fits none, and else the slot that it was told of, or 0.
    """
    return 0.0 if parameters[-1] < 0 else float(now.slot or parameters[-1])


@allocating_kernel
def forward(network: FloatArray, inputs: FloatArray, outputs: FloatArray) -> None:
    """Fill `outputs` (outputs, samples) from `inputs` (features, samples). Samples never mix."""
    depth = int(network[0])
    activations = np.empty((2, int(network[1]), WIDTH))
    for sample in blocks(inputs.shape[1]):
        for feature in range(len(inputs)):
            store(activations[0, feature], 0, load(inputs[feature], sample, 0.0))
        at, width = _HEADER, len(inputs)
        for layer in range(depth):
            source, target = activations[layer % 2], activations[1 - layer % 2]
            tiles, floor = int(network[at]), 0.0 if layer < depth - 1 else -np.inf
            at += 1
            for tile in range(tiles):
                numbers = columns(network, at, (1 + width) * _TILE)
                _run_tile(numbers, source, width, floor, target[tile * _TILE :])
                at += len(numbers)
            width = tiles * _TILE
        for output in range(len(outputs)):
            store(outputs[output], sample, load(activations[depth % 2, output], 0, 0.0))


@inline_kernel
def _run_tile(
    numbers: FloatArray, source: FloatArray, width: int, floor: float, target: FloatArray
) -> None:
    # Eight named sums, because an array of them would live in memory and not in registers.
    a, b = broadcast(numbers[0]), broadcast(numbers[1])
    c, d = broadcast(numbers[2]), broadcast(numbers[3])
    e, f = broadcast(numbers[4]), broadcast(numbers[5])
    g, h = broadcast(numbers[6]), broadcast(numbers[7])
    for feature in range(width):
        x = load(columns(source[feature], 0, WIDTH), 0, 0.0)
        w = columns(numbers, (1 + feature) * _TILE, _TILE)
        a, b = multiply_add(x, w[0], a), multiply_add(x, w[1], b)
        c, d = multiply_add(x, w[2], c), multiply_add(x, w[3], d)
        e, f = multiply_add(x, w[4], e), multiply_add(x, w[5], f)
        g, h = multiply_add(x, w[6], g), multiply_add(x, w[7], h)
    store(target[0], 0, maximum(a, floor))
    store(target[1], 0, maximum(b, floor))
    store(target[2], 0, maximum(c, floor))
    store(target[3], 0, maximum(d, floor))
    store(target[4], 0, maximum(e, floor))
    store(target[5], 0, maximum(f, floor))
    store(target[6], 0, maximum(g, floor))
    store(target[7], 0, maximum(h, floor))
