"""The machine that runs a graph's bytecode. It is compiled once, for every model.

A program works on one block of float64 cells. Its constants have negative addresses, its inputs
start at zero, and each instruction writes ``count`` new cells from ``out`` on. Most read their
operands through lists of addresses, so indexing, broadcasting and reshaping cost nothing here.

Arguments are raw addresses, as nutpie and ctypes pass them. Each call has its own cells, so any
number of threads can run one program.
"""

import math
from enum import IntEnum, auto
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from bayestsm.kernels.jit import c_function, exact, loop

#: The fields of an instruction: code, out, count and four operands.
WIDTH = 7

#: Statuses. nutpie takes a positive one as a divergence, and stops at a negative one.
OK, NOT_FINITE, KERNEL_FAILED, WRONG_SIZE = 0, 1, -1, -2

#: Places in Numba's record of an array, in words. Its shape and strides follow.
OWNER, ITEMS, DATA = 0, 2, 4


class Code(IntEnum):
    """What an instruction does. All before ``SUM`` work element by element."""

    COPY = auto()
    ADD = auto()
    SUBTRACT = auto()
    MULTIPLY = auto()
    DIVIDE = auto()
    SELECT = auto()
    POWER = auto()
    MAXIMUM = auto()
    LESS = auto()
    AT_MOST = auto()
    EQUAL = auto()
    ABS = auto()
    SIGN = auto()
    SQRT = auto()
    EXP = auto()
    EXPM1 = auto()
    LOG = auto()
    LOG1P = auto()
    SIGMOID = auto()
    SOFTPLUS = auto()
    TANH = auto()
    SUM = auto()
    DOT_ROWS = auto()
    COMBINE_ROWS = auto()
    CALL = auto()
    FETCH = auto()
    RELEASE = auto()


class Word(IntEnum):
    """How a word of a kernel's arguments follows from the number stored for it."""

    LITERAL = auto()
    ADDRESS = auto()
    CONTENT = auto()


def _pointer(scalar: Any) -> Any:
    @intrinsic
    def at(_: Any, address: Any) -> Any:
        kind = types.CPointer(scalar)

        def codegen(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(kind))

        return kind(types.int64), codegen

    return at


_floats, _words, _addresses = map(_pointer, (types.float64, types.int64, types.int32))


@intrinsic
def _call(_: Any, address: Any, words: Any) -> Any:
    """Call the C function at an address with a tuple of words, and return its status."""

    def codegen(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        word = ir.IntType(64)
        kind = ir.FunctionType(word, [word] * len(words)).as_pointer()
        given = [builder.extract_value(arguments[1], i) for i in range(len(words))]
        return builder.call(builder.inttoptr(arguments[0], kind), given)

    return types.int64(types.int64, types.UniTuple(types.int64, len(words))), codegen


@intrinsic
def _release(_: Any, owner: Any) -> Any:
    """Give up one reference to the memory of an array that a kernel returned."""

    def codegen(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        kind = types.MemInfoPointer(types.voidptr)
        pointer = builder.inttoptr(arguments[0], context.get_value_type(kind))
        context.nrt.decref(builder, kind, pointer)
        return context.get_dummy_value()

    return types.void(types.int64), codegen


@exact
def _function(code: int, x: float, y: float) -> float:
    """Apply an operation that is rare, or slow beside the search for it."""
    if code == Code.EXP:
        return math.exp(x)
    if code == Code.LOG:
        return math.log(x)
    if code == Code.SQRT:
        return math.sqrt(x)
    if code == Code.POWER:
        return x**y
    if code == Code.LESS:
        return 1.0 if x < y else 0.0
    if code == Code.AT_MOST:
        return 1.0 if x <= y else 0.0
    if code == Code.EQUAL:
        return 1.0 if x == y else 0.0
    if code == Code.MAXIMUM:
        return x if x > y or math.isnan(x) else y
    if code == Code.ABS:
        return abs(x)
    if code == Code.SIGN:
        return 1.0 if x > 0.0 else -1.0 if x < 0.0 else x
    if code == Code.EXPM1:
        return math.expm1(x)
    if code == Code.LOG1P:
        return math.log1p(x)
    if code == Code.SIGMOID:
        return 1.0 / (1.0 + math.exp(-x))
    if code == Code.SOFTPLUS:
        return (x if x > 0.0 else 0.0) + math.log1p(math.exp(-abs(x)))
    return math.tanh(x)


@exact
def _elementwise(code: int, cells: Any, out: Any, count: int, a: Any, b: Any, c: Any) -> None:
    if code == Code.MULTIPLY:
        for i in range(count):
            out[i] = cells[a[i]] * cells[b[i]]
    elif code == Code.ADD:
        for i in range(count):
            out[i] = cells[a[i]] + cells[b[i]]
    elif code == Code.SUBTRACT:
        for i in range(count):
            out[i] = cells[a[i]] - cells[b[i]]
    elif code == Code.DIVIDE:
        for i in range(count):
            out[i] = cells[a[i]] / cells[b[i]]
    elif code == Code.COPY:
        for i in range(count):
            out[i] = cells[a[i]]
    elif code == Code.SELECT:
        for i in range(count):
            out[i] = cells[b[i]] if cells[a[i]] != 0.0 else cells[c[i]]
    else:
        for i in range(count):
            out[i] = _function(code, cells[a[i]], cells[b[i]])


@loop
def _sum_rows(cells: Any, a: Any, out: Any, rows: int, length: int) -> None:
    for i in range(rows):
        total = 0.0
        for k in range(i * length, (i + 1) * length):
            total += cells[a[k]]
        out[i] = total


@loop
def _dot_rows(a: Any, b: Any, out: Any, rows: int, columns: int, inner: int) -> None:
    """out = a b'"""
    for i in range(rows):
        for j in range(columns):
            total = 0.0
            for k in range(inner):
                total += a[i * inner + k] * b[j * inner + k]
            out[i * columns + j] = total


@loop
def _combine_rows(a: Any, b: Any, out: Any, rows: int, columns: int, inner: int) -> None:
    """out = a b"""
    for i in range(rows):
        for j in range(columns):
            out[i * columns + j] = 0.0
        for k in range(inner):
            weight = a[i * inner + k]
            for j in range(columns):
                out[i * columns + j] += weight * b[k * columns + j]


@exact
def _arguments(plan: Any, count: int, base: int, words: Any) -> None:
    """Fill in a kernel's arguments from pairs of a `Word` and a number."""
    for i in range(count):
        kind, number = plan[2 * i], plan[2 * i + 1]
        if kind == Word.ADDRESS:
            number = base + 8 * number
        elif kind == Word.CONTENT:
            number = _words(base)[number]
        words[i] = number


@c_function
def execute(program: int, inputs: int, outputs: int, rows: int) -> int:
    """Run a program on each of ``rows`` vectors of inputs, and return a status.

    ``program`` is the address of its header, which `bayestsm.compiler.assembler` writes.
    """
    header = _words(program)
    instructions, length, lists = _words(header[0]), header[1], header[2]
    constants, n_constants, n_cells = _floats(header[3]), header[4], header[5]
    n_inputs, results, n_outputs = header[6], _addresses(header[7]), header[8]
    memory = np.empty(n_constants + n_cells)
    base = np.int64(memory.ctypes.data) + 8 * n_constants
    cells, words = _floats(base), _words(base)
    for i in range(n_constants):
        cells[i - n_constants] = constants[i]
    for row in range(rows):
        for i in range(n_inputs):
            cells[i] = _floats(inputs)[row * n_inputs + i]
        for at in range(0, WIDTH * length, WIDTH):
            code, target, count = instructions[at], instructions[at + 1], instructions[at + 2]
            a, b = instructions[at + 3], instructions[at + 4]
            c, d = instructions[at + 5], instructions[at + 6]
            out, first = _floats(base + 8 * target), _addresses(lists + 4 * a)
            if code < Code.SUM:
                second, third = _addresses(lists + 4 * b), _addresses(lists + 4 * c)
                _elementwise(code, cells, out, count, first, second, third)
            elif code == Code.SUM:
                _sum_rows(cells, first, out, count, b)
            elif code == Code.DOT_ROWS:
                _dot_rows(_floats(base + 8 * a), _floats(base + 8 * b), out, count, c, d)
            elif code == Code.COMBINE_ROWS:
                _combine_rows(_floats(base + 8 * a), _floats(base + 8 * b), out, count, c, d)
            elif code == Code.CALL:
                _arguments(_words(a), count, base, _words(base + 8 * b))
                if _call(c, (d, base + 8 * b, base + 8 * target)):
                    return KERNEL_FAILED
            elif code == Code.FETCH:
                if words[a + ITEMS] != count:
                    return WRONG_SIZE
                source = _floats(words[a + DATA])
                for i in range(count):
                    out[i] = source[i]
            else:
                for i in range(count):
                    _release(words[first[i]])
        # Read through the array, which Numba would otherwise free after its last mention.
        for i in range(n_outputs):
            _floats(outputs)[row * n_outputs + i] = memory[n_constants + results[i]]
    return OK


@c_function
def whitened_density(size: int, z: int, gradient: int, value: int, table: int) -> int:
    """Give nutpie a log density and its gradient in z; `inference.coordinates` has the formulas.

    ``table`` has the addresses of `execute`, of a program from x to the density and its gradient,
    and of the centre, the root (size, size), the knees and the sides.
    """
    entries = _words(table)
    run, program = entries[0], entries[1]
    centre, root = _floats(entries[2]), _floats(entries[3])
    knee, side = _floats(entries[4]), _floats(entries[5])
    work = np.empty(4 * size + 1)
    at = np.int64(work.ctypes.data)
    x, slope, bend = _floats(at), _floats(at + 8 * size), _floats(at + 16 * size)
    result = at + 24 * size
    _dot_rows(root, _floats(z), x, size, 1, size)
    log_jacobian = 0.0
    for i in range(size):
        x[i], slope[i], bend[i] = x[i] + centre[i], 1.0, 0.0
        if side[i] != 0.0:
            u = side[i] * x[i]
            softplus = max(u, 0.0) + math.log1p(math.exp(-abs(u)))
            x[i] = knee[i] + side[i] * math.log(softplus)
            slope[i] = math.exp(u - softplus) / softplus
            bend[i] = side[i] * (math.exp(-softplus) - slope[i])
            log_jacobian += math.log(slope[i])
    status = _call(run, (program, at, result, 1))
    if status != OK:
        return status
    score = _floats(result + 8)
    for i in range(size):
        score[i] = score[i] * slope[i] + bend[i]
    _combine_rows(score, root, _floats(gradient), 1, size, size)
    _floats(value)[0] = _floats(result)[0] + log_jacobian
    for i in range(3 * size, 4 * size + 1):
        if not math.isfinite(work[i]):
            return NOT_FINITE
    return OK if math.isfinite(log_jacobian) else NOT_FINITE


@c_function
def keep_draw(size: int, _: int, z: int, kept: int, table: int) -> int:
    """Give nutpie what it stores of a draw: z itself."""
    for i in range(size):
        _floats(kept)[i] = _floats(z)[i]
    return OK
