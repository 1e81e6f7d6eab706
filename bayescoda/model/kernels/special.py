"""Special functions, written so that a loop over them vectorises."""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from bayescoda.simplex.arrays import Array


def kernel(function: Callable, reorder: bool = False) -> Any:
    """Compile with Numba. Reordering is only for sums, since it would undo the care taken elsewhere."""
    fastmath = {"contract", "nsz"} | ({"reassoc"} if reorder else set())
    return numba.njit(function, fastmath=fastmath, error_model="numpy", nogil=True, no_cfunc_wrapper=True)


inlined = numba.njit(inline="always", error_model="numpy")
# For functions of numbers alone. LLVM inlines these, so Numba compiles each once and not at every call.
scalar = numba.njit(
    forceinline=True,
    fastmath={"contract", "nsz"},
    error_model="numpy",
    no_cpython_wrapper=True,
    no_cfunc_wrapper=True,
)


@intrinsic
def widest_vectors(_context: Any) -> Any:
    """Let the calling kernel's loops fill 512-bit registers where there are any. LLVM would stop at 256."""

    def mark(context: Any, builder: Any, *_: Any) -> Any:
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')  # llvmlite's list lacks it
        return context.get_dummy_value()

    return numba.void(), mark


def _reinterpret(source: Any, target: Any) -> Any:
    def typed(_context: Any, value: Any) -> Any:
        return target(source), lambda context, builder, _, args: builder.bitcast(
            args[0], context.get_value_type(target)
        )

    return intrinsic(typed)


_bits = _reinterpret(numba.float64, numba.uint64)
_double = _reinterpret(numba.uint64, numba.float64)
_ROOT_HALF = np.uint64(0x3FE6A09E667F3BCD)
_TO_ONE = np.uint64(0x3FF0000000000000) - _ROOT_HALF
_FRACTION = np.uint64((1 << 52) - 1)


@scalar
def log(x: float) -> float:
    """The logarithm of a positive, normal double. A call to the C library would block SIMD."""
    # x = 2^exponent * m with m in [sqrt(1/2), sqrt(2)), and log m = 2 atanh((m - 1) / (m + 1)).
    shifted = _bits(x) + _TO_ONE
    exponent = np.float64(np.int32(shifted >> np.uint64(52))) - 1023.0
    m = _double((shifted & _FRACTION) + _ROOT_HALF)
    s = (m - 1.0) / (m + 1.0)
    u = s * s
    v = u * u
    even = 2.0 + v * (2 / 5 + v * (2 / 9 + v * (2 / 13 + v * (2 / 17))))
    odd = 2 / 3 + v * (2 / 7 + v * (2 / 11 + v * (2 / 15 + v * (2 / 19))))
    return exponent * 0.6931471805599453 + s * (even + u * odd)


@scalar
def exp(x: float) -> float:
    """The exponential of x held within 300 of zero, so that products and sums of it stay finite."""
    # x = n log 2 + r. Adding 1.5 * 2^52 rounds n to a whole number, and leaves it in the lowest bits.
    x = min(max(x, -300.0), 300.0)
    shifted = x * 1.4426950408889634 + 6755399441055744.0
    n = shifted - 6755399441055744.0
    r = (x - n * 0.6931471803691238) - n * 1.9082149292705877e-10
    u = r * r
    even = 1.0 + u * (1 / 2 + u * (1 / 24 + u * (1 / 720 + u * (1 / 40320 + u * (1 / 3628800)))))
    odd = 1.0 + u * (1 / 6 + u * (1 / 120 + u * (1 / 5040 + u * (1 / 362880 + u * (1 / 39916800)))))
    return (even + r * odd) * _double((_bits(shifted) + np.uint64(1023)) << np.uint64(52))


@scalar
def lgamma_digamma(x: float) -> tuple[float, float]:
    """Both at once: Stirling's series at x + 8, brought back by Gamma(x + 8) = x (x + 1) ... Gamma(x)."""
    u = x * (x + 7.0)
    outer, inner = u * (u + 12.0), (u + 6.0) * (u + 10.0)
    product = outer * inner
    slope = ((2.0 * u + 12.0) * inner + (2.0 * u + 16.0) * outer) * (2.0 * x + 7.0)
    z = x + 8.0
    shared = 1.0 / (z * product)
    r = shared * product
    w = r * r
    log_z = log(z)
    series = r * (
        1 / 12 - w * (1 / 360 - w * (1 / 1260 - w * (1 / 1680 - w * (1 / 1188 - w * (691 / 360360)))))
    )
    derivative = w * (
        1 / 12 - w * (1 / 120 - w * (1 / 252 - w * (1 / 240 - w * (1 / 132 - w * (691 / 32760)))))
    )
    lgamma = (z - 0.5) * log_z - z + 0.9189385332046727 + series - log(product)
    return lgamma, log_z - 0.5 * r - derivative - slope * z * shared


@kernel
def lgamma_digamma_into(x: Array, lgamma: Array, digamma: Array) -> None:
    widest_vectors()
    for i in range(len(x)):
        lgamma[i], digamma[i] = lgamma_digamma(x[i])


# The regularised incomplete gamma function is P(c, t) = t^c exp(T(c, t)) / Gamma(c + 1), where
#     T = -t + log(sum_n t^n / ((c + 1) ... (c + n))).
# The next two functions give T, dT/dc and t dT/dt.
_SERIES_UP_TO = 40.0


@kernel
def _far_tail(c: float, t: float) -> tuple[float, float, float]:
    total, term, d_total, d_term = 1.0, 1.0, 0.0, 0.0
    if t < c + 1.0:
        for n in range(1, 20_000):
            d_term = (d_term - term / (c + n)) * t / (c + n)
            term *= t / (c + n)
            total, d_total = total + term, d_total + d_term
            if term < 1e-17 * total:
                return math.log(total) - t, d_total / total, c / total - c
        return np.nan, np.nan, np.nan
    # The asymptotic series of 1 - P, whose terms fall below rounding before they start to grow.
    for n in range(1, 20_000):
        d_term = (d_term * (c - n) + term) / t
        term *= (c - n) / t
        total, d_total = total + term, d_total + d_term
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
    """T and its derivatives for each pair. ``term`` is scratch space."""
    widest_vectors()
    size = len(c)
    harmonic, largest, any_far = by_log_t, 0.0, False
    for i in range(size):
        far = t[i] > _SERIES_UP_TO
        value[i], term[i], by_c[i], harmonic[i] = 1.0, 0.0 if far else 1.0, 0.0, 0.0
        largest, any_far = max(largest, 0.0 if far else t[i]), any_far or far
    # Terms outside and cells inside, so that the cells fill the SIMD lanes.
    n, bound, bound_total = 0.0, 1.0, 1.0
    while bound > 1e-14 * bound_total:
        n += 1.0
        bound *= largest / n
        bound_total += bound
        for i in range(size):
            inverse = 1.0 / (c[i] + n)
            next_term, next_harmonic = term[i] * t[i] * inverse, harmonic[i] + inverse
            term[i], harmonic[i] = next_term, next_harmonic
            value[i] += next_term
            by_c[i] -= next_term * next_harmonic
    for i in range(size):
        inverse = 1.0 / value[i]
        value[i], by_c[i], by_log_t[i] = log(value[i]) - t[i], by_c[i] * inverse, c[i] * inverse - c[i]
    if any_far:
        for i in range(size):
            if t[i] > _SERIES_UP_TO:
                value[i], by_c[i], by_log_t[i] = _far_tail(c[i], t[i])
