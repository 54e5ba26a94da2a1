cimport cython
from libc.math cimport INFINITY

# Water whose quality is linear in volume: `value` at its front, and `value + gradient * volume` at its back.
cdef struct Parcel:
    double volume, value, gradient

# What passes a point in one step: a quality that runs from `mean - rise` to `mean + rise`.
cdef struct Signal:
    double mean, rise

# The parcels from `head` up to `tail`, in a ring of `mask + 1` places. There is always one, if only an empty one.
cdef struct Queue:
    Parcel* ring
    unsigned int head, tail, mask
    int facing         # 1 or -1: which end of the vessel is the front
    double scale       # multiplies every value, so that a first-order reaction need not visit the parcels
    double mass        # a tally of what went in and out, before `scale`
    double tolerance   # neighbours may be merged if no value moves by more
    unsigned int ample  # the ring grows to this size before any are merged


@cython.final
cdef class Queues:
    cdef Queue* items
    cdef int size


cdef int fill(Queue* queue, double volume, double value) except -1 nogil
cdef int make_room(Queue* queue) except -1 nogil
cdef void face(Queue* queue, int direction) noexcept nogil
cdef double end_value(const Queue* queue, int direction) noexcept nogil
cdef double count_mass(const Queue* queue) noexcept nogil


cdef inline Parcel* parcel_at(const Queue* queue, unsigned int place) noexcept nogil:
    return &queue.ring[place & queue.mask]


cdef inline double clip(double value, double low, double high) noexcept nogil:
    return min(max(value, low), high)


cdef inline Signal bounded(double mean, double rise, double low, double high) noexcept nogil:
    """Flatten a line until it lies within the values that it was fitted to. Only rounding puts its mean outside."""
    mean = clip(mean, low, high)
    cdef double room = min(high - mean, mean - low)
    return Signal(mean, clip(rise, -room, room))


cdef inline int push(Queue* queue, double volume, Signal signal) except -1 nogil:
    """Add a positive volume at the back."""
    if queue.tail - queue.head > queue.mask:
        make_room(queue)
    parcel_at(queue, queue.tail)[0] = Parcel(volume, signal.mean - signal.rise, 2 * signal.rise / volume)
    queue.tail += 1
    queue.mass += volume * signal.mean
    return 0


cdef inline Signal pull(Queue* queue, double volume) noexcept nogil:
    """Take a positive volume from the front, as the line that has its mass and, within bounds, its centre of mass."""
    cdef double mass = 0, moment = 0, low = INFINITY, high = -INFINITY, wanted = volume, inverse = 1 / volume
    cdef double taken, near, far, middle
    cdef unsigned int head = queue.head
    cdef Parcel* parcel
    while True:
        parcel = parcel_at(queue, head)
        taken, near = min(wanted, parcel.volume), parcel.value
        far = near + parcel.gradient * taken
        middle = 0.5 * (near + far)
        mass += taken * middle
        moment += taken * ((0.5 * (volume + taken) - wanted) * middle + taken * (far - near) * (1.0 / 12))
        low, high = min(low, min(near, far)), max(high, max(near, far))
        if parcel.volume >= wanted or head + 1 == queue.tail:
            break
        wanted -= taken
        head += 1
    parcel.volume, parcel.value = parcel.volume - taken, far
    queue.head = head
    queue.mass -= mass
    return bounded(mass * inverse, 6 * moment * inverse * inverse, low, high)
