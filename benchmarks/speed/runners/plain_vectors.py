"""`bmem.kernels.linalg.vectors` as plain loops, for `benchmarks.speed.ablation`."""

import numpy as np

from bmem.kernels.jit import step


@step
def dot(x, y):
    total = 0.0
    for i in range(x.size):
        total += x.flat[i] * y.flat[i]
    return total


@step
def add_scaled(target, factor, x):
    for i in range(np.uint64(x.size)):
        target.flat[i] += factor * x.flat[i]


@step
def set_scaled(target, factor, x):
    for i in range(np.uint64(x.size)):
        target.flat[i] = factor * x.flat[i]


@step
def add_span(target, start, factor, source, first, count):
    for i in range(np.uint64(count)):
        target.flat[np.uint64(start) + i] += factor * source.flat[np.uint64(first) + i]


@step
def add_rows(target, factor, weights, rows, shape):
    for j in range(shape[0]):
        weight = factor * weights[0].flat[weights[1] + j * weights[2]]
        add_span(target[0], target[1], weight, rows[0], rows[1] + j * rows[2], shape[1])


@step
def clear(target):
    for i in range(np.uint64(target.size)):
        target.flat[i] = 0.0


@step
def transpose(matrix):
    for i in range(len(matrix)):
        for j in range(i):
            matrix[i, j], matrix[j, i] = matrix[j, i], matrix[i, j]


@step
def mirror(matrix):
    for i in range(len(matrix)):
        for j in range(i):
            matrix[j, i] = matrix[i, j]
