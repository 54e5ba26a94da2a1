"""Approximate minimum degree ordering (Amestoy, Davis and Duff).

Elimination runs on the quotient graph. A variable lists its elements and then its neighbouring variables; an
element, the clique left by a pivot, lists its variables. Variables with the same lists merge into one with a weight.
"""

import numpy as np

cimport cython
from libc.math cimport sqrt
from libc.stdint cimport INT32_MAX, int64_t
from libc.string cimport memcpy

from flowsparse.linalg._symbolic.graph cimport Graph

cdef struct Vertex:
    int start, length  # its list in the pool
    int n_elements     # how many of the list's first entries are elements
    int weight         # variables that it stands for; negated while in the pivot's clique; 0 once gone
    int degree         # of a variable, its approximate external degree; of an element, its weighted size
    int stamp          # of an element, `clock` plus its size outside the pivot's clique; 0 once absorbed
    int after, before  # neighbours in a degree list; while in the clique, the next of its hash, and that hash


@cython.final
cdef class _QuotientGraph:
    cdef object storage, pool_storage
    cdef Vertex* v
    cdef int* pool
    cdef int[::1] with_degree, with_hash, next_member, last_member, order
    cdef int n, capacity, used, clock, largest, least, n_left, n_ordered
    cdef unsigned hash_mask

    def __init__(self, Graph graph):
        cdef int n = graph.n, size = 2 * graph.n_edges
        cdef int[::1] fields = np.zeros((n + 1) * (sizeof(Vertex) // sizeof(int)), np.int32)
        cdef int[::1] pool = np.empty(min(2 * <int64_t>size + 2 * <int64_t>n + 1, INT32_MAX), np.int32)
        pool[:size] = graph.indices
        self.storage, self.v = fields, <Vertex*>&fields[0]
        self.pool_storage, self.pool, self.capacity, self.used = pool, &pool[0], pool.shape[0], size
        self.n = self.n_left = n
        self.clock = 2
        self.hash_mask = (1 << max(int(n).bit_length() - 1, 0)) - 1
        self.with_degree = np.full(n + 1, -1, np.int32)
        self.with_hash = np.full(n + 1, -1, np.int32)
        self.next_member = np.full(n, -1, np.int32)
        self.last_member = np.arange(n, dtype=np.int32)
        self.order = np.empty(n, np.int32)

    cdef void load(self, Graph graph) noexcept nogil:
        """Set dense vertices aside for last, order the trees that hang from the rest, and list what remains."""
        cdef Vertex* v = self.v
        cdef int i, leaf, dense = max(16, <int>(10 * sqrt(self.n)))
        for i in range(self.n):
            v[i].start = graph.indptr[i]
            v[i].length = v[i].degree = graph.indptr[i + 1] - graph.indptr[i]
            v[i].weight = v[i].stamp = 1
        for i in range(self.n):
            if v[i].length > dense:
                self.n_left -= 1
                self.order[self.n_left] = i
                self.drop(i)
        for i in range(self.n):
            leaf = i
            while leaf <= i and v[leaf].weight and v[leaf].degree <= 1:
                self.emit(leaf)
                self.n_left -= 1
                leaf = self.drop(leaf)
        for i in range(self.n):
            if v[i].weight:
                self.enlist(i)

    cdef inline int drop(self, int i) noexcept nogil:
        """Remove a variable before any element exists. Return a neighbour that is left, or `n`."""
        cdef int p, j, neighbour = self.n
        for p in range(self.v[i].start, self.v[i].start + self.v[i].length):
            j = self.pool[p]
            self.v[j].degree -= 1
            if self.v[j].weight:
                neighbour = j
        self.v[i].weight = self.v[i].length = 0
        return neighbour

    cdef inline void enlist(self, int i) noexcept nogil:
        cdef int degree = self.v[i].degree, first = self.with_degree[degree]
        self.v[i].after, self.v[i].before = first, -1
        if first >= 0:
            self.v[first].before = i
        self.with_degree[degree] = i
        self.least = min(self.least, degree)

    cdef inline void delist(self, int i) noexcept nogil:
        cdef int after = self.v[i].after, before = self.v[i].before
        if after >= 0:
            self.v[after].before = before
        if before >= 0:
            self.v[before].after = after
        else:
            self.with_degree[self.v[i].degree] = after

    cdef inline void emit(self, int i) noexcept nogil:
        while i >= 0:
            self.order[self.n_ordered] = i
            self.n_ordered += 1
            i = self.next_member[i]

    cdef int compact(self) except -1:
        """Copy the live lists to a new pool. They never outgrow the graph, so room for a clique remains."""
        cdef int[::1] pool = np.empty(self.capacity, np.int32)
        cdef int i
        self.used = 0
        for i in range(self.n):
            memcpy(&pool[self.used], self.pool + self.v[i].start, self.v[i].length * sizeof(int))
            self.v[i].start = self.used
            self.used += self.v[i].length
        self.pool_storage, self.pool = pool, &pool[0]
        return 0

    cdef inline int collect(self, int start, int stop) noexcept nogil:
        """Add the variables of a list to the clique at the end of the pool; return their weight."""
        cdef int p, i, total = 0
        for p in range(start, stop):
            i = self.pool[p]
            if self.v[i].weight > 0:
                total += self.v[i].weight
                self.v[i].weight = -self.v[i].weight
                self.pool[self.used] = i
                self.used += 1
                self.delist(i)
        return total

    cdef void form_element(self, int pivot) noexcept nogil:
        """Turn the pivot into the element of all that it reaches, absorbing its own elements."""
        cdef Vertex* v = self.v
        cdef int p, e, start = v[pivot].start, first = self.used, size = 0
        self.n_left -= v[pivot].weight
        v[pivot].weight = 0
        for p in range(start, start + v[pivot].n_elements):
            e = self.pool[p]
            size += self.collect(v[e].start, v[e].start + v[e].length)
            v[e].stamp = v[e].length = 0
        size += self.collect(start + v[pivot].n_elements, start + v[pivot].length)
        v[pivot].start = first
        v[pivot].length = self.used - first
        v[pivot].degree = size

    cdef void measure_elements(self, int pivot) noexcept nogil:
        """Stamp each element that meets the clique with its size outside the clique."""
        cdef Vertex* v = self.v
        cdef const int* pool = self.pool
        cdef int p, q, i, e, weight, stamp, clock = self.clock
        for p in range(v[pivot].start, v[pivot].start + v[pivot].length):
            i = pool[p]
            weight = -v[i].weight
            for q in range(v[i].start, v[i].start + v[i].n_elements):
                e = pool[q]
                stamp = v[e].stamp
                stamp = (stamp if stamp >= clock else clock + v[e].degree) - weight
                v[e].stamp = stamp if v[e].stamp else 0

    cdef void update_variable(self, int i, int pivot) noexcept nogil:
        """Prune the list of a variable in the clique, bound its degree outside the clique, and hash it."""
        cdef Vertex* v = self.v
        cdef int* pool = self.pool
        cdef int p, j, start = v[i].start, end = start, split, clock = self.clock
        cdef int64_t degree = 0
        cdef unsigned code = 0
        for p in range(start, start + v[i].n_elements):
            j = pool[p]
            if v[j].stamp > clock:
                degree += v[j].stamp - clock
                code += j
                pool[end] = j
                end += 1
            else:
                v[j].stamp = v[j].length = 0
        split = end
        for p in range(start + v[i].n_elements, start + v[i].length):
            j = pool[p]
            if v[j].weight > 0:
                degree += v[j].weight
                code += j
                pool[end] = j
                end += 1
        if end == start:
            # Only the clique is left around it, so it goes with the pivot at no cost in fill.
            v[pivot].degree += v[i].weight
            self.n_left += v[i].weight
            v[i].weight = v[i].length = 0
            self.emit(i)
            return
        # The pivot, or an element that it absorbed, has left the list and so made room.
        pool[end] = pool[split]
        pool[split] = pool[start]
        pool[start] = pivot
        v[i].n_elements, v[i].length = split - start + 1, end - start + 1
        v[i].degree = <int>min(<int64_t>v[i].degree, degree)
        code &= self.hash_mask
        v[i].before, v[i].after = code, self.with_hash[code]
        self.with_hash[code] = i

    cdef inline bint is_twin(self, int i, int j) noexcept nogil:
        """Whether j has the list of i, whose entries carry the current stamp."""
        cdef Vertex* v = self.v
        cdef int p
        if v[j].length != v[i].length or v[j].n_elements != v[i].n_elements:
            return False
        for p in range(v[j].start + 1, v[j].start + v[j].length):
            if v[self.pool[p]].stamp != self.clock:
                return False
        return True

    cdef void merge_twins(self, int code) noexcept nogil:
        cdef Vertex* v = self.v
        cdef int p, j, previous, i = self.with_hash[code]
        self.with_hash[code] = -1
        while i >= 0 and v[i].after >= 0:
            for p in range(v[i].start + 1, v[i].start + v[i].length):
                v[self.pool[p]].stamp = self.clock
            previous, j = i, v[i].after
            while j >= 0:
                if self.is_twin(i, j):
                    v[i].weight += v[j].weight
                    v[j].weight = v[j].length = 0
                    self.next_member[self.last_member[i]] = j
                    self.last_member[i] = self.last_member[j]
                    v[previous].after = v[j].after
                else:
                    previous = j
                j = v[j].after
            self.clock += 1
            i = v[i].after

    cdef void eliminate(self, int pivot) noexcept nogil:
        cdef Vertex* v = self.v
        cdef int p, i, first, stop
        self.delist(pivot)
        self.emit(pivot)
        self.form_element(pivot)
        first, stop = v[pivot].start, self.used
        self.measure_elements(pivot)
        for p in range(first, stop):
            self.update_variable(self.pool[p], pivot)
        self.largest = max(self.largest, v[pivot].degree)
        self.clock += self.largest + 1
        for p in range(first, stop):
            if v[self.pool[p]].weight:
                self.merge_twins(v[self.pool[p]].before)
        self.used = first
        for p in range(first, stop):
            i = self.pool[p]
            if v[i].weight:
                v[i].weight = -v[i].weight
                v[i].degree = min(v[i].degree + v[pivot].degree, self.n_left) - v[i].weight
                self.enlist(i)
                self.pool[self.used] = i
                self.used += 1
        v[pivot].length = self.used - first

    cdef int run(self) except -1 nogil:
        cdef int i
        while self.n_left > 0:
            if self.capacity - self.used < self.n_left:
                with gil:
                    self.compact()
            if self.clock > INT32_MAX - 2 * <int64_t>self.n - 2:
                for i in range(self.n):
                    self.v[i].stamp = self.v[i].stamp != 0
                self.clock = 2
            while self.with_degree[self.least] < 0:
                self.least += 1
            self.eliminate(self.with_degree[self.least])
        return 0


def minimum_degree(Graph graph):
    """Return the elimination order."""
    cdef _QuotientGraph quotient = _QuotientGraph(graph)
    with nogil:
        quotient.load(graph)
        quotient.run()
    return np.asarray(quotient.order)
