"""A concave quadratic program in weights that keep their sum."""

from libc.math cimport INFINITY, fmax, fmin


def trade(
    const double[:, ::1] curvature,
    double[::1] gains,
    double[::1] weights,
    const double[::1] caps,
    double accuracy,
    Py_ssize_t max_trades,
):
    """Maximise ``gains @ s - s @ curvature @ s / 2``, and add ``s`` to the weights.

    They stay between 0 and their caps, and ``gains`` follows the gradient. Pairs trade
    weight until no two gains differ by ``accuracy``. See Fan, Chen and Lin, "Working
    set selection using second order information for training SVM", 2005.
    """
    cdef Py_ssize_t i, buyer, seller, n = gains.shape[0]
    cdef double top, widest, best, surplus, bend, amount = 0, room
    with nogil:
        for _ in range(max_trades):
            buyer, seller, top, widest, best = 0, -1, -INFINITY, 0, 0
            for i in range(n):
                if gains[i] > top and weights[i] < caps[i]:
                    buyer, top = i, gains[i]
            for i in range(n):
                surplus = top - gains[i]
                if surplus > 0 and weights[i] > 0:
                    widest = surplus if surplus > widest else widest
                    bend = curvature[i, i] + curvature[buyer, buyer]
                    bend = fmax(bend - 2 * curvature[buyer, i], 1e-300)
                    if surplus * surplus > best * bend:
                        seller, amount = i, surplus / bend
                        best = surplus * amount
            if seller < 0 or widest < accuracy:
                break
            room = caps[buyer] - weights[buyer]
            amount = fmin(amount, fmin(room, weights[seller]))
            weights[buyer] = caps[buyer] if amount == room else weights[buyer] + amount
            weights[seller] -= amount
            for i in range(n):
                gains[i] -= amount * (curvature[buyer, i] - curvature[seller, i])
