"""The set policy's distribution over shares: to draw from it, and a draw's log-probability.

Each job's log-share is Gaussian round the network's, and the shares are then scaled to their total.
A job with little power gets more noise: it disturbs the others less, and is harder to learn about.
The logarithm of the total is Gaussian too, and all of it that lies above the budget counts as one
outcome (Fujita and Maeda, "Clipped Action Policy Gradient", ICML 2018). Padding takes no part.
"""

import math

import numpy as np
import torch
from torch import Tensor

from speedgym.agents.learned.set_network import spend
from speedgym.compiled.decorators import allocating_kernel, kernel
from speedgym.compiled.loops import blocks
from speedgym.compiled.powers import log2
from speedgym.compiled.simd import load, store
from speedgym.rules.totals import sum_of
from speedgym.support.arrays import Float32Array, FloatArray, IntArray

TOTAL_NOISE = 0.5  # of the noise on a log-share
_LEAST_PRECISION = 0.15
_WHOLE_BUDGET = 1 - 1e-5  # float32 shares that sum to more were meant to spend it all


class NoisyShares:
    """The actions of a batch of queues, whose jobs lie end to end.

    Args:
        log_shares: (jobs,), up to a constant for each queue.
        log_totals: (queues,), in budgets.
        owners: (jobs,), the queue that each job is in.
        offsets: (queues + 1,), where each queue's jobs start.
        noise: the spread of the log-share of a job with an even share.
    """

    def __init__(
        self,
        log_shares: Tensor,
        log_totals: Tensor,
        owners: Tensor,
        offsets: IntArray,
        noise: float,
    ) -> None:
        self._log_shares, self._log_totals, self._owners = log_shares, log_totals, owners
        self._offsets, self._noise = offsets, noise
        self._means = log_shares.detach().numpy()
        self._precisions = _precisions(self._means, offsets, noise)

    def actions(self, places: int, deterministic: bool) -> Tensor:
        log_shares, log_totals = self._means, self._log_totals.detach()
        if not deterministic:
            log_shares = log_shares + torch.randn(len(log_shares)).numpy() / np.sqrt(
                self._precisions
            )
            log_totals = log_totals + TOTAL_NOISE * self._noise * torch.randn(len(log_totals))
        return torch.from_numpy(_spend_all(log_shares, log_totals.numpy(), self._offsets, places))

    def log_prob(self, actions: Tensor) -> Tensor:
        """Up to terms that the networks cannot change."""
        densities = _split_densities(actions.numpy(), self._means, self._precisions, self._offsets)
        split, slopes, totals = map(torch.from_numpy, densities)
        if self._log_shares.requires_grad:  # adds 0, with the gradient that the kernel found
            split = split.index_add(
                0, self._owners, slopes * (self._log_shares - self._log_shares.detach())
            )
        surplus = (self._log_totals - totals.log()) / (TOTAL_NOISE * self._noise)
        above_budget = torch.special.log_ndtr(surplus.clamp(max=8.0))
        return split + torch.where(totals > _WHOLE_BUDGET, above_budget, -0.5 * surplus**2)


@allocating_kernel
def _precisions(log_shares: Float32Array, offsets: IntArray, noise: float) -> Float32Array:
    """1 / variance, for each job."""
    shares = log_shares.astype(np.float64)
    for queue in range(len(offsets) - 1):
        own = shares[offsets[queue] : offsets[queue + 1]]
        spend(0.0, own)
        for job in range(len(own)):
            own[job] = (own[job] * len(own) + _LEAST_PRECISION) / noise**2
    return shares.astype(np.float32)


@allocating_kernel
def _spend_all(
    log_shares: Float32Array, log_totals: Float32Array, offsets: IntArray, places: int
) -> Float32Array:
    actions, shares = np.zeros((len(log_totals), places), np.float32), log_shares.astype(np.float64)
    for queue in range(len(actions)):
        own = shares[offsets[queue] : offsets[queue + 1]]
        spend(float(log_totals[queue]), own)
        for job in range(len(own)):
            actions[queue, job] = own[job]
    return actions


@allocating_kernel
def _split_densities(
    actions: Float32Array, means: Float32Array, precisions: Float32Array, offsets: IntArray
) -> tuple[Float32Array, Float32Array, Float32Array]:
    """Each split's log-density, its slope in each job's mean, and each total (1 with no job)."""
    densities, totals = np.zeros(len(actions), np.float32), np.ones(len(actions), np.float32)
    slopes, scratch = np.empty(len(means), np.float32), np.empty(actions.shape[1])
    for queue in range(len(actions)):
        first, count = offsets[queue], offsets[queue + 1] - offsets[queue]
        if count:
            shares, precision = actions[queue, :count], precisions[first : first + count]
            errors, whole = scratch[:count], sum_of(precision)
            _set_logarithms(precision, errors)
            density, shift = sum_of(errors) - math.log(whole), 0.0
            _set_logarithms(shares, errors)
            for job in range(count):
                errors[job] -= means[first + job]
                shift += precision[job] * errors[job] / whole  # what scaling the shares hides
            for job in range(count):
                slopes[first + job] = precision[job] * (errors[job] - shift)
                density -= precision[job] * (errors[job] - shift) ** 2
            densities[queue], totals[queue] = density / 2, sum_of(shares)
    return densities, slopes, totals


@kernel
def _set_logarithms(values: Float32Array, logarithms: FloatArray) -> None:
    for job in blocks(len(values)):
        store(logarithms, job, log2(load(values, job, 1.0)) * math.log(2))
