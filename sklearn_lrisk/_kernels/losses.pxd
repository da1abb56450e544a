from libc.float cimport DBL_MAX
from libc.math cimport exp, fabs, log1p


cpdef enum LossKind:
    SQUARED
    LOGISTIC
    MULTINOMIAL
    PINBALL
    HUBER


cdef struct Kernel:
    LossKind kind
    double low  # the range of the gradient, for the last two kinds
    double high


cdef inline int check_targets(
    Kernel loss, const double[::1] targets, Py_ssize_t k
) except -1:
    """Require that the loss has k outputs, and that each class is one of them."""
    cdef Py_ssize_t i
    if k < 1 or (k > 1 and loss.kind != MULTINOMIAL):
        raise ValueError(f"This loss cannot have {k} outputs.")
    for i in range(targets.shape[0] if loss.kind == MULTINOMIAL else 0):
        if not 0 <= targets[i] < k:
            raise ValueError(f"The classes must lie in [0, {k}).")
    return 0


cdef inline double row_loss(
    Kernel loss, double target, const double* raw, Py_ssize_t k,
    double* gradients,  # OUT: the derivative in each raw prediction
) noexcept nogil:
    """Return one row's loss. A class is given by its index."""
    cdef double margin, tail
    if loss.kind == SQUARED:
        gradients[0] = raw[0] - target
        tail = 0.5 * gradients[0] * gradients[0]
        # The loss is kept finite, since infinity times a weight of 0 would give NaN.
        return DBL_MAX if tail > DBL_MAX else tail
    if loss.kind == PINBALL:
        margin = raw[0] - target
        gradients[0] = loss.high if margin > 0 else loss.low if margin < 0 else 0
        return min(gradients[0] * margin, DBL_MAX)
    if loss.kind == HUBER:
        margin = raw[0] - target
        gradients[0] = max(min(margin, loss.high), loss.low)
        return min(gradients[0] * (margin - gradients[0] / 2), DBL_MAX)
    if loss.kind == LOGISTIC:
        margin = raw[0] if target else -raw[0]
        tail = exp(-fabs(margin))
        gradients[0] = (tail if margin > 0 else 1) / (1 + tail) * (-1 if target else 1)
        return log1p(tail) + (0 if margin > 0 else -margin)
    return multinomial_loss(<Py_ssize_t> target, raw, k, gradients)


cdef inline double multinomial_loss(
    Py_ssize_t label, const double* raw, Py_ssize_t k,
    double* gradients,  # OUT
) noexcept nogil:
    # The top class stays out of the sum, so a loss near 0 keeps its digits.
    cdef Py_ssize_t c, top = 0
    cdef double rest = 0, inverse
    for c in range(1, k):
        if raw[c] > raw[top]:
            top = c
    for c in range(k):
        if c != top:
            gradients[c] = exp(raw[c] - raw[top])
            rest += gradients[c]
    gradients[top] = 1
    inverse = 1 / (1 + rest)
    for c in range(k):
        gradients[c] *= inverse
    gradients[label] = -rest * inverse if label == top else gradients[label] - 1
    return log1p(rest) + (raw[top] - raw[label])
