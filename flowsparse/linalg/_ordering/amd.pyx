"""Approximate minimum degree ordering (Amestoy, Davis and Duff).

Elimination runs on the quotient graph. A variable lists its elements and then its neighbouring variables; an
element, the clique left by a pivot, lists its variables. Variables with the same lists merge into one with a weight.
Vertices of a halo count in the degrees but are never eliminated (Pellegrini, Roman and Amestoy).
"""

from libc.stdint cimport INT32_MAX, int64_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy

from flowsparse.linalg._symbolic.graph cimport Graph, first_of
from flowsparse.linalg._symbolic.indexing cimport counting, filled

# Minimum degree takes a second or more if it reads SLOW_READS entries of adjacency lists. Supervariables spare most
# of those unless the graph has hubs: a mean degree at the end of an edge that is HUB_RATIO times that of a vertex.
cdef double SLOW_READS = 5e7, HUB_RATIO = 50
# For a shallow tree, so many levels under a variable count as one more neighbour. On pipe networks that about halves
# the height, and adds up to 3% to the entries.
cdef int LEVELS_PER_DEGREE = 3

cdef struct Vertex:
    int start, length  # its list in the pool
    int n_elements     # how many of the list's first entries are elements
    int weight         # variables that it stands for; negated while in the pivot's clique; 0 once gone
    int degree         # of a variable, its approximate external degree; of an element, its weighted size
    int stamp          # of an element, `clock` plus its size outside the pivot's clique; 0 once absorbed
    int after, before  # neighbours in a degree list; while in the clique, the next of its hash, and that hash

cdef struct Quotient:
    Vertex* v
    int* pool
    int* with_degree
    int* with_hash
    int* next_member
    int* last_member
    int* order
    int* height        # of the tree under each variable, or NULL if that does not matter
    int n, n_own       # the vertices from `n_own` on are the halo
    int n_left         # variables, those of the halo included
    int n_halo         # those of the halo
    int n_ordered, capacity, used, clock, largest, least
    unsigned hash_mask


cdef void load(Quotient* self, const int* indptr) noexcept nogil:
    """Set dense vertices aside for last, order the trees that hang from the rest, and list what remains."""
    cdef Vertex* v = self.v
    cdef int i, leaf, n_dense = 0, dense = dense_degree(self.n)
    for i in range(self.n):
        v[i].start = indptr[i]
        v[i].length = v[i].degree = indptr[i + 1] - indptr[i]
        v[i].weight = v[i].stamp = 1
        self.with_degree[i] = self.with_hash[i] = self.next_member[i] = -1
        self.last_member[i] = i
    self.n_halo = self.n - self.n_own
    for i in range(self.n):
        if v[i].length > dense:
            drop(self, i)
            if i < self.n_own:
                n_dense += 1
                self.order[self.n_own - n_dense] = i
            else:
                self.n_halo -= 1
    for i in range(self.n_own):
        leaf = i if self.height == NULL else self.n
        while leaf <= i and v[leaf].weight and v[leaf].degree <= 1:
            emit(self, leaf)
            leaf = drop(self, leaf)
    self.n_left = self.n_own + self.n_halo - n_dense - self.n_ordered
    for i in range(self.n_own):
        if v[i].weight:
            insert_by_degree(self, i)


cdef inline int drop(Quotient* self, int i) noexcept nogil:
    """Remove a variable before any element exists. Return a neighbour that is left, or `n`."""
    cdef int p, j, neighbour = self.n
    for p in range(self.v[i].start, self.v[i].start + self.v[i].length):
        j = self.pool[p]
        self.v[j].degree -= 1
        if self.v[j].weight:
            neighbour = j
    self.v[i].weight = self.v[i].length = 0
    return neighbour


cdef inline int cost_of(Quotient* self, int i) noexcept nogil:
    if self.height == NULL:
        return self.v[i].degree
    return min(self.v[i].degree + self.height[i] // LEVELS_PER_DEGREE, self.n - 1)


cdef inline void insert_by_degree(Quotient* self, int i) noexcept nogil:
    if i >= self.n_own:
        return
    cdef int degree = cost_of(self, i), first = self.with_degree[degree]
    self.v[i].after, self.v[i].before = first, -1
    if first >= 0:
        self.v[first].before = i
    self.with_degree[degree] = i
    self.least = min(self.least, degree)


cdef inline void remove_by_degree(Quotient* self, int i) noexcept nogil:
    if i >= self.n_own:
        return
    cdef int after = self.v[i].after, before = self.v[i].before
    if after >= 0:
        self.v[after].before = before
    if before >= 0:
        self.v[before].after = after
    else:
        self.with_degree[cost_of(self, i)] = after


cdef inline void emit(Quotient* self, int i) noexcept nogil:
    while i >= 0:
        self.order[self.n_ordered] = i
        self.n_ordered += 1
        i = self.next_member[i]


cdef int compact(Quotient* self) noexcept nogil:
    """Copy the live lists to a new pool. They never outgrow the graph, so room for a clique remains."""
    cdef int* pool = <int*>malloc(self.capacity * sizeof(int))
    cdef int i
    if pool == NULL:
        return -1
    self.used = 0
    for i in range(self.n):
        memcpy(pool + self.used, self.pool + self.v[i].start, self.v[i].length * sizeof(int))
        self.v[i].start = self.used
        self.used += self.v[i].length
    free(self.pool)
    self.pool = pool
    return 0


cdef inline int collect(Quotient* self, int start, int stop) noexcept nogil:
    """Add the variables of a list to the clique at the end of the pool; return their weight."""
    cdef int p, i, total = 0
    for p in range(start, stop):
        i = self.pool[p]
        if self.v[i].weight > 0:
            total += self.v[i].weight
            self.v[i].weight = -self.v[i].weight
            self.pool[self.used] = i
            self.used += 1
            remove_by_degree(self, i)
    return total


cdef void form_element(Quotient* self, int pivot) noexcept nogil:
    """Turn the pivot into the element of all that it reaches, absorbing its own elements."""
    cdef Vertex* v = self.v
    cdef int p, e, start = v[pivot].start, first = self.used, size = 0
    self.n_left -= v[pivot].weight
    v[pivot].weight = 0
    for p in range(start, start + v[pivot].n_elements):
        e = self.pool[p]
        size += collect(self, v[e].start, v[e].start + v[e].length)
        v[e].stamp = v[e].length = 0
    size += collect(self, start + v[pivot].n_elements, start + v[pivot].length)
    v[pivot].start = first
    v[pivot].length = self.used - first
    v[pivot].degree = size


cdef void external_degrees_of_elements(Quotient* self, int pivot) noexcept nogil:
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


cdef void update_variable(Quotient* self, int i, int pivot) noexcept nogil:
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
    if end == start and i < self.n_own:
        # Only the clique is left around it, so it goes with the pivot at no cost in fill.
        v[pivot].degree += v[i].weight
        self.n_left += v[i].weight
        v[i].weight = v[i].length = 0
        emit(self, i)
        return
    # The pivot, or an element that it absorbed, has left the list and so made room.
    pool[end] = pool[split]
    pool[split] = pool[start]
    pool[start] = pivot
    v[i].n_elements, v[i].length = split - start + 1, end - start + 1
    v[i].degree = <int>min(<int64_t>v[i].degree, degree)
    if i >= self.n_own:
        return
    code &= self.hash_mask
    v[i].before, v[i].after = code, self.with_hash[code]
    self.with_hash[code] = i


cdef inline bint is_indistinguishable(Quotient* self, int i, int j) noexcept nogil:
    """Whether j has the list of i, whose entries carry the current stamp."""
    cdef Vertex* v = self.v
    cdef int p
    if v[j].length != v[i].length or v[j].n_elements != v[i].n_elements:
        return False
    for p in range(v[j].start + 1, v[j].start + v[j].length):
        if v[self.pool[p]].stamp != self.clock:
            return False
    return True


cdef void merge_supervariables(Quotient* self, int code) noexcept nogil:
    cdef Vertex* v = self.v
    cdef int p, j, previous, i = self.with_hash[code]
    self.with_hash[code] = -1
    while i >= 0 and v[i].after >= 0:
        for p in range(v[i].start + 1, v[i].start + v[i].length):
            v[self.pool[p]].stamp = self.clock
        previous, j = i, v[i].after
        while j >= 0:
            if is_indistinguishable(self, i, j):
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


cdef void eliminate(Quotient* self, int pivot) noexcept nogil:
    cdef Vertex* v = self.v
    cdef int p, i, first, stop, n_before = self.n_ordered
    remove_by_degree(self, pivot)
    emit(self, pivot)
    form_element(self, pivot)
    first, stop = v[pivot].start, self.used
    external_degrees_of_elements(self, pivot)
    for p in range(first, stop):
        update_variable(self, self.pool[p], pivot)
    self.largest = max(self.largest, v[pivot].degree)
    self.clock += self.largest + 1
    for p in range(first, stop):
        if v[self.pool[p]].weight and self.pool[p] < self.n_own:
            merge_supervariables(self, v[self.pool[p]].before)
    self.used = first
    for p in range(first, stop):
        i = self.pool[p]
        if v[i].weight:
            v[i].weight = -v[i].weight
            v[i].degree = min(v[i].degree + v[pivot].degree, self.n_left) - v[i].weight
            if self.height != NULL:
                self.height[i] = max(self.height[i], self.height[pivot] + self.n_ordered - n_before)
            insert_by_degree(self, i)
            self.pool[self.used] = i
            self.used += 1
    v[pivot].length = self.used - first


cdef int run(Quotient* self) noexcept nogil:
    cdef int i
    while self.n_left > self.n_halo:
        if self.capacity - self.used < self.n_left and compact(self):
            return -1
        if self.clock > INT32_MAX - 2 * <int64_t>self.n - 2:
            for i in range(self.n):
                self.v[i].stamp = self.v[i].stamp != 0
            self.clock = 2
        while self.with_degree[self.least] < 0:
            self.least += 1
        eliminate(self, self.with_degree[self.least])
    return 0


cdef int order_by_degree(int n, int n_own, const int* indptr, const int* indices, int* order,
                         int* height) noexcept nogil:
    """Order the first `n_own` vertices of a graph. Return -1 if memory runs out.

    `height` is NULL; or `n` zeros, and then the elimination tree is also kept shallow.
    """
    cdef Quotient quotient
    cdef size_t stride = <size_t>n + 1
    cdef int status = -1
    quotient.n, quotient.n_own, quotient.order, quotient.used = n, n_own, order, indptr[n]
    quotient.n_ordered = quotient.largest = quotient.least = quotient.hash_mask = 0
    quotient.clock, quotient.height = 2, height
    while 2 * quotient.hash_mask + 1 < <unsigned>n:
        quotient.hash_mask = 2 * quotient.hash_mask + 1
    quotient.capacity = <int>min(2 * <int64_t>indptr[n] + 2 * <int64_t>n + 1, INT32_MAX)
    quotient.pool = <int*>malloc(quotient.capacity * sizeof(int))
    quotient.v = <Vertex*>calloc(stride, sizeof(Vertex) + 4 * sizeof(int))
    if quotient.pool != NULL and quotient.v != NULL:
        quotient.with_degree = <int*>(quotient.v + stride)
        quotient.with_hash = quotient.with_degree + stride
        quotient.next_member = quotient.with_hash + stride
        quotient.last_member = quotient.next_member + stride
        if indptr[n]:
            memcpy(quotient.pool, indices, indptr[n] * sizeof(int))
        load(&quotient, indptr)
        status = run(&quotient)
    free(quotient.pool)
    free(quotient.v)
    return status


def minimum_degree(Graph graph, *, int n_last=0, bint shallow=False):
    """Return the elimination order, in which the `n_last` vertices keep their places.

    A `shallow` tree suits a factor so lean that its time goes on waiting for one column after another.
    """
    cdef int[::1] order = counting(graph.n), height = filled(graph.n, 0) if shallow else None
    cdef int status = 0
    if graph.n > n_last:
        with nogil:
            status = order_by_degree(graph.n, graph.n - n_last, &graph.indptr[0], first_of(graph.indices), &order[0],
                                     &height[0] if shallow else NULL)
    if status:
        raise MemoryError("no memory is left for the minimum degree ordering")
    return order.base


def is_slowed_by_hubs(Graph graph):
    """Whether minimum degree would take seconds, as it reads a hub's list again for each of its many neighbours."""
    cdef int i, dense = dense_degree(graph.n)
    cdef double degree, ends = 0, squares = 0
    for i in range(graph.n):
        if (degree := graph.indptr[i + 1] - graph.indptr[i]) <= dense:
            ends, squares = ends + degree, squares + degree * degree
    return squares > SLOW_READS and squares * graph.n > HUB_RATIO * ends * ends
