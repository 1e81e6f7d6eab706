"""The decorators that compile kernels, and special functions written so that a loop over them vectorises."""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.dispatcher import Dispatcher
from numba.core.typing import Signature
from numba.extending import intrinsic

from bayescoda.simplex.arrays import Array

#: What a Numba intrinsic returns: its signature, and the function that emits its LLVM instructions.
Lowering: TypeAlias = tuple[Signature, Callable[..., ir.Value]]

_FASTMATH = {"contract", "nsz"}  # fuse multiplications with additions, and ignore the sign of zero


def kernel(function: Callable[..., object], fastmath: set[str] = _FASTMATH) -> Dispatcher:
    """Compile a function with Numba, keeping the order of its arithmetic."""
    return numba.njit(function, fastmath=fastmath, error_model="numpy", nogil=True, no_cfunc_wrapper=True)


def reordering_kernel(function: Callable[..., object]) -> Dispatcher:
    """Compile a function whose sums may be reordered, and so vectorised.

    Reordering would undo the care that the special functions take over rounding, so do not call them in one.
    """
    return kernel(function, _FASTMATH | {"reassoc"})


def without_wrapper(compiled: Dispatcher) -> Dispatcher:
    """Return a copy of a kernel that is quicker to compile, and that must never be called from Python."""
    return numba.jit(compiled.py_func, **compiled.targetoptions | {"no_cpython_wrapper": True})


#: For short loops over arrays. Numba pastes these into each caller, under the caller's options.
inlined = numba.njit(inline="always", error_model="numpy")
#: For functions of numbers alone. LLVM inlines these, so Numba compiles each once and not at every call.
scalar = numba.njit(
    forceinline=True, fastmath=_FASTMATH, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True
)


@intrinsic
def widest_vectors(_typing: object) -> Lowering:
    """Let the calling kernel's loops fill 512-bit registers where there are any. LLVM would stop at 256."""

    def mark(context: BaseContext, builder: ir.IRBuilder, *_: object) -> ir.Value:
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')  # llvmlite's list lacks it
        return context.get_dummy_value()

    return numba.void(), mark


def _bit_cast(source: types.Type, target: types.Type) -> Callable:
    """Return an intrinsic that reads the bits of one type as another."""

    def cast(context: BaseContext, builder: ir.IRBuilder, _: object, args: Sequence[ir.Value]) -> ir.Value:
        return builder.bitcast(args[0], context.get_value_type(target))

    def typed(_typing: object, value: types.Type) -> Lowering:
        return target(source), cast

    return intrinsic(typed)


_bits = _bit_cast(numba.float64, numba.uint64)
_double = _bit_cast(numba.uint64, numba.float64)

# A double is a sign, an exponent plus 1023, and 52 bits of fraction.
_EXPONENT_BIAS = np.uint64(1023)
_FRACTION_BITS = np.uint64(52)
_FRACTION_MASK = np.uint64((1 << 52) - 1)
_ROOT_HALF = np.uint64(0x3FE6A09E667F3BCD)  # the bits of sqrt(1/2)
_ROOT_HALF_TO_ONE = np.uint64(0x3FF0000000000000) - _ROOT_HALF
_ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number, and leaves that number in the lowest bits

_LOG_2 = 0.6931471805599453
_LOG_2_HIGH = 0.6931471803691238  # log 2 in two terms, of which the first has exact whole multiples
_LOG_2_LOW = 1.9082149292705877e-10
_INVERSE_LOG_2 = 1.4426950408889634
_HALF_LOG_2_PI = 0.9189385332046727
_LARGEST_EXPONENT = 300.0  # products and sums of exponentials then stay finite


@scalar
def log(x: float) -> float:
    """Return the logarithm of a positive, normal double. A call to the C library would block SIMD."""
    # x = 2^exponent * m with m in [sqrt(1/2), sqrt(2)), and log m = 2 atanh((m - 1) / (m + 1)).
    shifted = _bits(x) + _ROOT_HALF_TO_ONE
    exponent = np.float64(np.int32(shifted >> _FRACTION_BITS)) - np.float64(_EXPONENT_BIAS)
    m = _double((shifted & _FRACTION_MASK) + _ROOT_HALF)
    s = (m - 1.0) / (m + 1.0)
    u = s * s
    v = u * u
    even = 2.0 + v * (2 / 5 + v * (2 / 9 + v * (2 / 13 + v * (2 / 17))))
    odd = 2 / 3 + v * (2 / 7 + v * (2 / 11 + v * (2 / 15 + v * (2 / 19))))
    return exponent * _LOG_2 + s * (even + u * odd)


@scalar
def exp(x: float) -> float:
    """Return the exponential of x, after clipping x to within ``_LARGEST_EXPONENT`` of zero."""
    # x = n log 2 + r, so exp(x) = 2^n exp(r), with Taylor's series for exp(r).
    x = min(max(x, -_LARGEST_EXPONENT), _LARGEST_EXPONENT)
    shifted = x * _INVERSE_LOG_2 + _ROUNDER
    n = shifted - _ROUNDER
    r = (x - n * _LOG_2_HIGH) - n * _LOG_2_LOW
    u = r * r
    even = 1.0 + u * (1 / 2 + u * (1 / 24 + u * (1 / 720 + u * (1 / 40320 + u * (1 / 3628800)))))
    odd = 1.0 + u * (1 / 6 + u * (1 / 120 + u * (1 / 5040 + u * (1 / 362880 + u * (1 / 39916800)))))
    return (even + r * odd) * _double((_bits(shifted) + _EXPONENT_BIAS) << _FRACTION_BITS)


@scalar
def lgamma_digamma(x: float) -> tuple[float, float]:
    """Return log Gamma(x) and its derivative, from Stirling's series at x + 8.

    They are brought back to x by Gamma(x + 8) = x (x + 1) ... (x + 7) Gamma(x).
    """
    u = x * (x + 7.0)
    outer = u * (u + 12.0)
    inner = (u + 6.0) * (u + 10.0)
    product = outer * inner  # x (x + 1) ... (x + 7)
    product_slope = ((2.0 * u + 12.0) * inner + (2.0 * u + 16.0) * outer) * (2.0 * x + 7.0)
    z = x + 8.0
    shared = 1.0 / (z * product)  # one division gives both 1 / z and 1 / product
    r = shared * product
    w = r * r
    log_z = log(z)
    series = r * (
        1 / 12 - w * (1 / 360 - w * (1 / 1260 - w * (1 / 1680 - w * (1 / 1188 - w * (691 / 360360)))))
    )
    derivative = w * (
        1 / 12 - w * (1 / 120 - w * (1 / 252 - w * (1 / 240 - w * (1 / 132 - w * (691 / 32760)))))
    )
    lgamma = (z - 0.5) * log_z - z + _HALF_LOG_2_PI + series - log(product)
    digamma = log_z - 0.5 * r - derivative - product_slope * z * shared
    return lgamma, digamma


@kernel
def lgamma_digamma_into(x: Array, lgamma: Array, digamma: Array) -> None:
    """Fill two vectors with log Gamma(x) and its derivative."""
    widest_vectors()
    for i in range(len(x)):
        lgamma[i], digamma[i] = lgamma_digamma(x[i])


# The regularised incomplete gamma function is P(c, t) = t^c exp(T(c, t)) / Gamma(c + 1), where
#     T = -t + log(sum_n t^n / ((c + 1) ... (c + n))).
_SERIES_UP_TO = 40.0  # the largest t for the vectorised series, whose length the largest t sets
_MOST_TERMS = 20_000


@without_wrapper
@kernel
def _far_tail(c: float, t: float) -> tuple[float, float, float]:
    """Return T, dT/dc and t dT/dt for one t over ``_SERIES_UP_TO``. A name with ``d_`` is a slope in c."""
    total = term = 1.0
    d_total = d_term = 0.0
    if t < c + 1.0:  # the terms of T's own series fall from the first
        for n in range(1, _MOST_TERMS):
            d_term = (d_term - term / (c + n)) * t / (c + n)
            term *= t / (c + n)
            total += term
            d_total += d_term
            if term < 1e-17 * total:
                return math.log(total) - t, d_total / total, c / total - c
        return np.nan, np.nan, np.nan
    # The asymptotic series of 1 - P, whose terms fall below rounding before they start to grow.
    for n in range(1, _MOST_TERMS):
        d_term = (d_term * (c - n) + term) / t
        term *= (c - n) / t
        total += term
        d_total += d_term
        if abs(term) + abs(d_term) < 1e-16 or n > c + t:
            break
    lgamma, digamma = lgamma_digamma(c + 1.0)
    log_t = math.log(t)
    lead = math.exp((c - 1.0) * log_t - t - lgamma)
    p = 1.0 - c * lead * total
    d_p = -lead * (total * (1.0 + c * (log_t - digamma)) + c * d_total)
    return math.log(p) - c * log_t + lgamma, d_p / p - log_t + digamma, t * c * lead / p - c


@kernel
def gamma_tail_into(c: Array, t: Array, value: Array, by_c: Array, by_log_t: Array, term: Array) -> None:
    """Fill three vectors with T, dT/dc and t dT/dt for each pair (c, t). ``term`` is scratch space."""
    widest_vectors()
    size = len(c)
    harmonic = by_log_t  # 1 / (c + 1) + ... + 1 / (c + n), kept here until the last loop
    largest = 0.0
    any_far = False
    for i in range(size):
        far = t[i] > _SERIES_UP_TO
        value[i] = 1.0
        term[i] = 0.0 if far else 1.0
        by_c[i] = 0.0
        harmonic[i] = 0.0
        largest = max(largest, 0.0 if far else t[i])
        any_far = any_far or far
    # Terms outside and cells inside, so that the cells fill the SIMD lanes. The series of exp(largest)
    # converges slowest, and so says when to stop.
    n = 0.0
    bound = bound_total = 1.0
    while bound > 1e-14 * bound_total:
        n += 1.0
        bound *= largest / n
        bound_total += bound
        for i in range(size):
            inverse = 1.0 / (c[i] + n)
            next_term = term[i] * t[i] * inverse
            next_harmonic = harmonic[i] + inverse
            term[i] = next_term
            harmonic[i] = next_harmonic
            value[i] += next_term
            by_c[i] -= next_term * next_harmonic
    for i in range(size):
        inverse = 1.0 / value[i]
        value[i] = log(value[i]) - t[i]
        by_c[i] *= inverse
        by_log_t[i] = c[i] * inverse - c[i]
    if any_far:
        for i in range(size):
            if t[i] > _SERIES_UP_TO:
                value[i], by_c[i], by_log_t[i] = _far_tail(c[i], t[i])
