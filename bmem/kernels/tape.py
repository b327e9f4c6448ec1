"""An interpreter for a tape: a small graph written as a list of scalar operations; see `pymc.tape`.

The registers hold theta, the data, the constants, and then the result of each operation in turn.
"""

import math

import numpy as np

from bmem.kernels.jit import kernel

# Named as PyTensor's scalar Ops are.
OPERATIONS = (
    *(
        "Add",
        "Sub",
        "Mul",
        "TrueDiv",
        "Switch",
        "LT",
        "LE",
        "EQ",
        "NEQ",
        "AND",
        "OR",
        "Exp",
        "Log",
        "Log1p",
        "Sigmoid",
    ),
    *("Softplus", "Pow", "Sqrt", "Abs", "Cos", "Sin", "Tanh", "Expm1", "Erf", "Erfc", "GammaLn"),
)
(ADD, SUB, MUL, DIV, SWITCH, LT, LE, EQ, NEQ, AND, OR, EXP, LOG, LOG1P, SIGMOID) = range(15)
(SOFTPLUS, POW, SQRT, ABS, COS, SIN, TANH, EXPM1, ERF, ERFC, GAMMALN) = range(15, len(OPERATIONS))


def encode(constants: list[float], code: list[tuple[int, ...]], outputs: list[int]) -> np.ndarray:
    """A tape as the numbers that follow the data.

    Each row of `code` is an operation and its three registers.
    """
    rows = [*code, *((0, register, 0, 0) for register in outputs), (len(code), len(outputs), 0, 0)]
    return np.concatenate([constants, np.array(rows, np.uint16).view(np.float64).ravel()])


@kernel
def run_tape(theta: np.ndarray, data: np.ndarray, out: np.ndarray) -> float:
    """Run the tape that `data` ends with, and write its outputs. Returns 0."""
    words = data.view(np.uint16)
    count = np.int64(words[-4])
    outputs = np.int64(words[-3])
    known = data.size - 1 - count - outputs
    registers = np.empty(theta.size + known + count)
    for i in range(theta.size):
        registers[i] = theta[i]
    for i in range(known):
        registers[theta.size + i] = data[i]
    for i in range(known, known + count):
        op = words[4 * i]
        a = registers[words[4 * i + 1]]
        b = registers[words[4 * i + 2]]
        if op == ADD:
            value = a + b
        elif op == SUB:
            value = a - b
        elif op == MUL:
            value = a * b
        elif op == DIV:
            value = a / b
        elif op == SWITCH:
            value = b if a else registers[words[4 * i + 3]]
        elif op == LT:
            value = 1.0 if a < b else 0.0
        elif op == LE:
            value = 1.0 if a <= b else 0.0
        elif op == EQ:
            value = 1.0 if a == b else 0.0
        elif op == NEQ:
            value = 1.0 if a != b else 0.0
        elif op == AND:
            value = a * b
        elif op == OR:
            value = max(a, b)
        elif op == EXP:
            value = math.exp(a)
        elif op == LOG:
            value = math.log(a)
        elif op == LOG1P:
            value = math.log1p(a)
        elif op == SIGMOID:
            value = 1.0 / (1.0 + math.exp(-a))
        elif op == SOFTPLUS:
            value = max(a, 0.0) + math.log1p(math.exp(-abs(a)))
        elif op == POW:
            value = a**b
        elif op == SQRT:
            value = math.sqrt(a)
        elif op == ABS:
            value = abs(a)
        elif op == COS:
            value = math.cos(a)
        elif op == SIN:
            value = math.sin(a)
        elif op == TANH:
            value = math.tanh(a)
        elif op == EXPM1:
            value = math.expm1(a)
        elif op == ERF:
            value = math.erf(a)
        elif op == ERFC:
            value = math.erfc(a)
        else:
            value = math.lgamma(a)
        registers[theta.size + i] = value
    for i in range(outputs):
        out[i] = registers[words[4 * (known + count + i) + 1]]
    return 0.0
