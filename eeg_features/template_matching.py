"""The exact kernel under approximate and sample entropy.

Once an epoch is sorted, the samples within a tolerance of any one sample are a run of the sorted order.
Their positions, as a bit set, are then the XOR of two prefix sets. Templates of k + 1 samples match at
i and j when the samples at i and j do and templates of k samples match at i + 1 and j + 1: a shift and an
AND. Matches are counted by counting bits. Longer epochs go through in blocks of 1,024 positions, so
memory is linear in the length.

A bit set is a generic LLVM vector, which LLVM lowers to whatever the processor has: AVX-512, AVX2, NEON
or plain words. Its operations stay in this file so that a change to them renews Numba's cache.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model
from numpy.typing import NDArray

from eeg_features.checks import Floats
from eeg_features.compiled import kernel

# Position p of a block is bit p // WORDS of word p % WORDS, so a shift by one is nearly a rotation of words.
WORDS = 16
BLOCK = 64 * WORDS
_WORD = ir.IntType(64)
_VECTOR = ir.VectorType(_WORD, WORDS)
_LANES = 8
_ONE = np.uint64(1)  # unsigned indices spare Numba its test for negative ones
_MAGNITUDE = 2**63 - 1

Indices = NDArray[np.uint32]
Integers = NDArray[np.int64]
Words = NDArray[np.uint64]


class _BitSetType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="BitSet")


_BIT_SET = _BitSetType()


@register_model(_BitSetType)
class _BitSetModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _row_address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    words = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(words, _VECTOR.as_pointer()), [row])


def _call_llvm(builder: Any, name: str, returns: Any, vector: Any) -> Any:
    signature = ir.FunctionType(returns, [_VECTOR])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WORDS}i64")
    return builder.call(function, [vector])


@intrinsic
def _load(_typing: Any, table: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row_address(context, builder, signature, arguments), align=8)

    return _BIT_SET(table, row), emit


@intrinsic
def _store(_typing: Any, table: Any, row: Any, bits: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _row_address(context, builder, signature, arguments), align=8)

    return types.void(table, row, bits), emit


@intrinsic
def _xor(_typing: Any, left: Any, right: Any) -> Any:
    return _BIT_SET(left, right), lambda _context, builder, _signature, arguments: builder.xor(*arguments)


@intrinsic
def _and(_typing: Any, left: Any, right: Any) -> Any:
    return _BIT_SET(left, right), lambda _context, builder, _signature, arguments: builder.and_(*arguments)


@intrinsic
def _flip(_typing: Any, bits: Any, position: Any) -> Any:
    """`bits` with `position` flipped; a position outside the block changes nothing."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        def in_every_word(value: Any) -> Any:
            first = builder.insert_element(_VECTOR(None), value, _WORD(0))
            return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WORDS)(None))

        bits, position = arguments
        inside = builder.zext(builder.icmp_unsigned("<", position, _WORD(BLOCK)), _WORD)
        bit = builder.shl(inside, builder.urem(builder.udiv(position, _WORD(WORDS)), _WORD(64)))
        word = in_every_word(builder.urem(position, _WORD(WORDS)))
        chosen = builder.icmp_unsigned("==", word, _VECTOR(list(range(WORDS))))
        return builder.xor(bits, builder.select(chosen, in_every_word(bit), _VECTOR(None)))

    return _BIT_SET(bits, types.int64), emit


@intrinsic
def _shift(_typing: Any, bits: Any) -> Any:
    """The set of p for which p + 1 is in `bits`."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        rotation = ir.VectorType(ir.IntType(32), WORDS)([*range(1, WORDS), 0])
        rotated = builder.shuffle_vector(arguments[0], arguments[0], rotation)
        return builder.lshr(rotated, _VECTOR([0] * (WORDS - 1) + [1]))

    return _BIT_SET(bits), emit


@intrinsic
def _count_both(_typing: Any, upper: Any, lower: Any) -> Any:
    """The sizes of two sets, in the upper and lower half of one word: summing across words costs most."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        upper, lower = (_call_llvm(builder, "ctpop", _VECTOR, bits) for bits in arguments)
        packed = builder.or_(builder.shl(upper, _VECTOR([32] * WORDS)), lower)
        return _call_llvm(builder, "vector.reduce.add", _WORD, packed)

    return types.int64(upper, lower), emit


@kernel
def _make_keys(epochs: Floats, position_mask: int, keys: Integers) -> None:
    """Integers that sort nearly as the samples do, with the position in their lowest bits.

    NumPy sorts these four times as fast as it finds the order of the samples themselves.
    """
    for epoch in range(len(epochs)):
        first = epochs[epoch, 0]
        for position in range(epochs.shape[1]):
            bits = np.float64(epochs[epoch, position] - first).view(np.int64)
            keys[epoch, position] = (bits ^ (bits >> 63 & _MAGNITUDE)) & ~position_mask | position


@kernel
def _finish_sort(epoch: Floats, keys: Integers, position_mask: int, ordered: Floats, order: Indices) -> None:
    """Read the order from the sorted keys, and mend it where samples differed only in the bits given up."""
    for rank in range(len(keys)):
        position = np.uint64(keys[rank] & position_mask)
        value, place = epoch[position], np.uint64(rank)
        while place and ordered[place - _ONE] > value:
            ordered[place], order[place] = ordered[place - _ONE], order[place - _ONE]
            place -= _ONE
        ordered[place], order[place] = value, position


@kernel
def _find_runs(ordered: Floats, order: Indices, tolerance: float, merged: Indices, runs: Indices) -> None:
    """For each sample, the first rank within `tolerance` of it and the rank after the last.

    One merge gives both: `end` moves on while it is within the tolerance of `rank`, and otherwise `rank`
    does. It has no branch, which noise would make unpredictable, and so each step waits for the last;
    several lanes therefore work on stretches of the merge side by side. Distances are taken as a plain
    loop takes them, so those of exactly the tolerance are decided alike.
    """
    n = len(order)
    steps = -(-2 * n // _LANES)
    ranks, ends = merged[2], merged[3]
    for lane in range(_LANES):
        done = min(lane * steps, 2 * n - steps)
        low, high = max(0, done - n), min(done, n)
        while low < high:
            middle = (low + high) >> 1
            if ordered[done - middle - 1] - ordered[middle] <= tolerance:
                high = middle
            else:
                low = middle + 1
        ranks[lane], ends[lane] = low, done - low
    for _ in range(steps):
        for lane in range(_LANES):
            rank, end = np.uint64(ranks[lane]), np.uint64(ends[lane])
            within = np.uint64(ordered[end] - ordered[rank] <= tolerance)
            merged[within, rank + within * (end - rank)] = rank + end
            ranks[lane], ends[lane] = rank + _ONE - within, end + within
    for place in range(n):
        runs[order[place], 0] = merged[1, place] - place
        runs[order[place], 1] = merged[0, place] - place


@kernel
def _count_block(
    prefixes: Words, runs: Indices, lengths: Integers, masks: Words, matches: Words, counts: Integers
) -> None:
    """Add each template's matches within one block to `counts`, for each of the ascending `lengths`."""
    for word in range(len(matches)):
        matches[word] = 0
    for i in range(len(runs) - 1, -1, -1):
        close = _xor(_load(prefixes, runs[i, 0]), _load(prefixes, runs[i, 1]))
        longer = shorter = close
        length = 0
        for which in range(len(lengths)):
            while length < lengths[which]:
                shorter = longer
                longer = _and(close, _shift(_load(matches, length)))
                _store(matches, length, shorter)
                length += 1
            counts[which, i] += _count_both(
                _and(shorter, _load(masks, which)), _and(longer, _load(masks, len(lengths)))
            )


@kernel
def _summarise(
    epochs: Floats,
    keys: Integers,
    position_mask: int,
    tolerances: Floats,
    lengths: Integers,
    spare: int,
    logs: Floats,
    space: Any,
    out: Floats,
) -> None:
    ordered, order, merged, runs, prefixes, matches, masks, counts = space
    n = epochs.shape[1]
    stride = BLOCK - lengths[-1]  # a template must lie whole within its block
    for epoch in range(len(epochs)):
        if np.isnan(tolerances[epoch, 0]):
            continue
        _finish_sort(epochs[epoch], keys[epoch], position_mask, ordered, order)
        for level in range(tolerances.shape[1]):
            _find_runs(ordered, order, tolerances[epoch, level], merged, runs)
            for which in range(len(lengths)):
                for i in range(n):
                    counts[which, i] = 0
            for block in range(len(masks)):
                if level == 0 or len(masks) > 1:
                    prefix = _load(prefixes, 0)
                    for rank in range(n):
                        prefix = _flip(prefix, order[rank] - block * stride)
                        _store(prefixes, rank + 1, prefix)
                _count_block(prefixes, runs, lengths, masks[block], matches, counts)
            for which in range(len(lengths)):
                templates = n - lengths[which]
                log_shorter, log_longer = logs[templates + spare], logs[templates]
                phi_shorter, phi_longer, pairs_shorter, pairs_longer = 0.0, 0.0, 0, 0
                for i in range(templates):
                    shorter, longer = counts[which, i] >> 32, counts[which, i] & 0xFFFFFFFF
                    phi_shorter += logs[np.uint64(shorter)] - log_shorter
                    phi_longer += logs[np.uint64(longer)] - log_longer
                    pairs_shorter += shorter - 1
                    pairs_longer += longer - 1
                if spare:
                    phi_shorter += logs[counts[which, templates] >> 32] - log_shorter
                out[epoch, which, level, 0] = phi_shorter / (templates + spare) - phi_longer / templates
                out[epoch, which, level, 1] = pairs_shorter
                out[epoch, which, level, 2] = pairs_longer


def _aligned_sets(count: int) -> Words:
    """Room for `count` bit sets, aligned with cache lines. The first is the empty set."""
    words = np.empty((count + 1) * WORDS, np.uint64)
    words[: 2 * WORDS] = 0
    skip = -words.ctypes.data % 64 // 8
    return words[skip : skip + count * WORDS]


@lru_cache(maxsize=8)
def _tables(n: int, lengths: tuple[int, ...], spare: int) -> tuple[Integers, Floats, Words]:
    """What depends only on the settings. Making it takes longer than matching one epoch."""
    ascending = np.array(lengths, np.int64)
    return ascending, np.log(np.maximum(np.arange(n + 1.0), 1)), _masks(n, ascending, spare)


def _masks(n: int, lengths: Integers, spare: int) -> Words:
    """Per block, the starts that it counts: for templates of each length, then for the longer ones."""
    stride = BLOCK - lengths[-1]
    blocks = 1 if n <= BLOCK else -(-(n - BLOCK) // stride) + 1
    owned = np.full((blocks, 1), stride)
    owned[-1] = BLOCK  # no later block takes over from the last
    sizes = np.minimum(owned, np.append(n - lengths + spare, n) - stride * np.arange(blocks)[:, None])
    bits = np.maximum(0, -(-(sizes[..., None] - np.arange(WORDS)) // WORDS)).astype(np.uint64)
    return np.where(bits > 0, ~np.uint64(0) >> (np.uint64(64) - bits), np.uint64(0)).reshape(blocks, -1)


def match_templates(
    epochs: Floats, tolerances: Floats, lengths: tuple[int, ...], *, all_templates: bool
) -> Floats:
    """Compare every template of each epoch with every other.

    `tolerances` has a row per epoch, and is NaN for epochs to skip; `lengths` ascend strictly. With
    `all_templates`, the last template of m samples counts although it has no sample after it.

    Returns, by epoch, length and tolerance, three numbers: Φ(m) − Φ(m + 1), and the numbers of ordered
    pairs of different templates that match over m and over m + 1 samples.
    """
    n = epochs.shape[1]
    spare = int(all_templates)
    ascending, logs, masks = _tables(n, lengths, spare)
    space = (
        np.full(n + 1, np.nan),  # the last is within no tolerance, and so ends every run
        np.empty(n, np.uint32),
        np.empty((4, n + _LANES), np.uint32),
        np.empty((n, 2), np.uint32),
        _aligned_sets(n + 1),
        _aligned_sets(lengths[-1]),
        masks,
        np.empty((len(lengths), n), np.int64),
    )
    out = np.full((len(epochs), len(lengths), tolerances.shape[1], 3), np.nan)
    epochs = np.require(epochs, requirements=["C", "A", "W"])  # one array type, so one compilation
    keys, position_mask = np.empty(epochs.shape, np.int64), 2 ** (n - 1).bit_length() - 1
    _make_keys(epochs, position_mask, keys)
    keys.sort()
    _summarise(epochs, keys, position_mask, tolerances, ascending, spare, logs, space, out)
    return out
