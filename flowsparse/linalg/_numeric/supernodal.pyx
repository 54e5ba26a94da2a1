"""Left-looking supernodal factorisation on threads.

Supernodes are cut into panels. Threads take first whole subtrees, their own and then any that are left, and then the
panels above them one at a time. A panel takes its updates in a fixed order and waits for any that is not ready, so the
panels of a large supernode are pipelined, and the factor is the same bit for bit on any number of threads.
"""

import numpy as np

cimport cython
from cython.parallel cimport prange
from libc.stdint cimport int64_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy, memset

from flowsparse._runtime.machine cimport LINE, fs_await, fs_prefetch, fs_publish, fs_take_ticket
from flowsparse._runtime.team cimport team_size
from flowsparse.linalg._numeric cimport dense
from flowsparse.linalg._numeric.dense cimport PANEL_WIDTH, SCRATCH_SIZE, Diagonal
from flowsparse.linalg._numeric.factorization cimport Factorization, Layout, find_row

from flowsparse.linalg._symbolic.indexing import group_by

# Below these sizes, starting threads costs more than it saves.
cdef double PARALLEL_WORK = 4e6, PARALLEL_ENTRIES = 2e5

cdef enum:
    # Panels of up to so many entries are fetched this many turns ahead, a line of the cache at a time.
    SMALL_PANEL = 4096
    AHEAD = 3


@cython.final
cdef class SupernodalLayout(Layout):
    """The panels of a factor, and which updates which.

    Parameters
    ----------
    first_columns
        Where each supernode starts, in postorder, and where the last one ends.
    indptr, rows
        The sorted rows of each supernode, its own columns first.
    entry_rows, entry_columns
        The pairs, in either triangle, that the values passed to `factor` belong to. Repeats are summed.
    """

    def __init__(self, first_columns, indptr, rows, entry_rows, entry_columns):
        self.n, self.rows = first_columns[len(first_columns) - 1], rows
        n_pieces = (first_columns[1:] - first_columns[:len(first_columns) - 1] - 1) // <int>PANEL_WIDTH + 1
        self.n_panels = n_pieces.sum()
        cdef unsigned char[::1] panels = np.empty((self.n_panels + 1) * sizeof(Panel), np.uint8)
        self.panels, self.owner = <Panel*>&panels[0], np.empty(self.n, np.int32)
        self.cut(first_columns, indptr, n_pieces)

        self.contribution_start = np.zeros(self.n_panels + 2, np.int64)
        self.work_below = np.zeros(self.n_panels)
        self.link(False)
        ends = self.contribution_start.base.cumsum()
        cdef unsigned char[::1] links = np.empty((ends[self.n_panels + 1] + 1) * sizeof(Contribution), np.uint8)
        self.contribution_start, self.contributions = ends, <Contribution*>&links[0]
        self.link(True)
        self.storage = panels, links
        self.sum_subtrees()
        self.place_entries(entry_rows, entry_columns)

    cdef void cut(self, const int[::1] first_columns, const int64_t[::1] indptr, const int[::1] n_pieces) noexcept:
        cdef int node, piece, j, done, width, index = 0
        cdef Panel* panel
        for node in range(n_pieces.shape[0]):
            done = 0
            for piece in range(n_pieces[node]):
                width = (first_columns[node + 1] - first_columns[node] - done) // (n_pieces[node] - piece)
                if piece + 1 < n_pieces[node]:
                    width = (width + 7) // 8 * 8
                panel = self.panels + index
                panel[0] = Panel(first_columns[node] + done, width, indptr[node + 1] - indptr[node] - done, -1,
                                 indptr[node] + done, self.size)
                for j in range(width):
                    self.owner[panel.first + j] = index
                self.size += <int64_t>width * panel.height
                self.tallest = max(self.tallest, panel.height)
                done += width
                index += 1

    cdef void link(self, bint record) noexcept:
        """Count the contributions to each panel and their work, or record them."""
        cdef int source, target, start, stop, end
        cdef const int* rows
        cdef Panel* panel
        for source in range(self.n_panels):
            panel = self.panels + source
            rows, start = &self.rows[panel.rows], panel.width
            if start < panel.height:
                panel.parent = self.owner[rows[start]]
            while start < panel.height:
                target, stop = self.owner[rows[start]], start + 1
                end = self.panels[target].first + self.panels[target].width
                while stop < panel.height and rows[stop] < end:
                    stop += 1
                if record:
                    self.contributions[self.contribution_start[target + 1]] = Contribution(source, start, stop - start)
                    self.contribution_start[target + 1] += 1
                else:
                    self.contribution_start[target + 2] += 1
                    self.work_below[target] += _work(panel.height - start, stop - start, panel.width)
                start = stop

    cdef void sum_subtrees(self) noexcept:
        cdef int index
        cdef Panel* panel
        for index in range(self.n_panels):
            panel = self.panels + index
            self.work_below[index] += _work(panel.height, panel.width, panel.width)
            if panel.parent < 0:
                self.work += self.work_below[index]
            else:
                self.work_below[panel.parent] += self.work_below[index]

    cdef int place_entries(self, const int[::1] rows, const int[::1] columns) except -1:
        """Group the entries of the matrix by panel, and find the place of each."""
        cdef int[::1] panel_of = np.empty(rows.shape[0], np.int32), local_row = np.empty(self.n, np.int32)
        cdef int index, i, j, p
        cdef const Panel* panel
        for p in range(rows.shape[0]):
            panel_of[p] = self.owner[min(rows[p], columns[p])]
        self.entries, self.entry_start = group_by(panel_of.base, self.n_panels)
        self.slots = np.empty(rows.shape[0], np.int64)
        with nogil:
            for index in range(self.n_panels):
                panel = self.panels + index
                for i in range(panel.height):
                    local_row[self.rows[panel.rows + i]] = i
                for p in range(self.entry_start[index], self.entry_start[index + 1]):
                    i, j = rows[self.entries[p]], columns[self.entries[p]]
                    i, j = local_row[max(i, j)], min(i, j) - panel.first
                    self.slots[p] = panel.values + <int64_t>j * panel.height + i
        return 0

    cdef int threads_for(self, int n_threads) noexcept nogil:
        return n_threads if self.work > PARALLEL_WORK else 1

    def tasks(self, int n_threads):
        """Return ranges of panels in the order that threads take them, and how many of them are subtrees."""
        cdef double limit = self.work / (8 * n_threads), size = 0
        cdef int index, parent, start = 0
        subtrees, top = [], []
        for index in range(self.n_panels):
            parent = self.panels[index].parent
            if self.work_below[index] > limit:
                if start < index:
                    subtrees.append((-size, start, index))
                top.append((index, index + 1))
                start, size = index + 1, 0
            elif parent < 0 or self.work_below[parent] > limit:
                # Small subtrees that lie side by side make one task.
                size += self.work_below[index]
                if size > limit / 8 or index + 1 == self.n_panels:
                    subtrees.append((-size, start, index + 1))
                    start, size = index + 1, 0
        # Panels above different subtrees alternate, so that neighbouring tasks seldom wait for each other.
        top.sort(key=lambda task: self.work_below[task[0]])
        return np.array([task[1:] for task in sorted(subtrees)] + top, np.int32).reshape(-1, 2), len(subtrees)

    def positions(self, const int[::1] rows, const int[::1] columns):
        cdef int64_t[::1] slots = np.empty(rows.shape[0], np.int64)
        cdef Py_ssize_t p
        cdef int64_t i, j
        cdef Panel* panel
        with nogil:
            for p in range(rows.shape[0]):
                i, j = max(rows[p], columns[p]), min(rows[p], columns[p])
                panel = self.panels + self.owner[j]
                if i < panel.first + panel.width:
                    i -= panel.first
                else:
                    i = find_row(&self.rows[panel.rows], panel.width, panel.height, i)
                slots[p] = panel.values + (j - panel.first) * panel.height + i
        return np.asarray(slots)

    def allocate(self, pivoting, n_threads):
        return SupernodalFactorization(self, pivoting, n_threads)


cdef inline double _work(double m, double n, double k) noexcept nogil:
    """The time of an update in multiplications, with allowances for scattering and for the call."""
    return m * n * (k + 12) + 2000


cdef inline void _fetch(SupernodalLayout layout, const double* values, int index) noexcept nogil:
    """Ask for a small panel, if there is one of that number. The processor sees no stream in its short columns."""
    if not 0 <= index < layout.n_panels:
        return
    cdef const Panel* panel = layout.panels + index
    cdef int64_t k, size = <int64_t>panel.width * panel.height
    if size <= SMALL_PANEL:
        for k in range((size + LINE - 1) // LINE):
            fs_prefetch(values + panel.values + LINE * k)


@cython.final
cdef class SupernodalFactorization(Factorization):
    cdef SupernodalLayout layout
    cdef const int[:, ::1] tasks
    cdef int n_subtrees, n_groups

    def __init__(self, SupernodalLayout layout, pivoting, n_threads):
        Factorization.__init__(self, layout, pivoting, n_threads)
        self.layout = layout
        self.n_groups = n_threads if layout.size > PARALLEL_ENTRIES else 1
        self.tasks, self.n_subtrees = layout.tasks(n_threads)

    cdef int factor(self, const double* entries) noexcept nogil:
        cdef int thread, failed = 0, n_threads = self.layout.threads_for(self.n_threads)
        # A flag for each finished panel; a count of the claims on each subtree; and the number of top tasks taken.
        cdef int* progress = <int*>calloc(self.layout.n_panels + self.n_subtrees + 1, sizeof(int))
        if progress == NULL:
            return -1
        # Even a team of one makes a system call, which is much of the time of a small factor.
        if n_threads == 1:
            failed = self.take_tasks(0, entries, progress)
        else:
            for thread in prange(n_threads, num_threads=team_size(n_threads), schedule="static"):
                failed += self.take_tasks(thread, entries, progress)
        free(progress)
        return -1 if failed else 0

    cdef int take_tasks(self, int group, const double* entries, int* progress) noexcept nogil:
        """A thread begins with the subtrees that it also has in the solves, so that they stay in its own caches."""
        cdef double* scratch = <double*>malloc(
            SCRATCH_SIZE * sizeof(double) + (<size_t>self.n + self.layout.tallest) * sizeof(int)
        )
        cdef int task
        cdef int* claims = progress + self.layout.n_panels
        if scratch == NULL:
            return 1
        for task in range(self.n_subtrees):
            if self.group_of(task) == group and not fs_take_ticket(claims + task):
                self.run_task(task, entries, progress, scratch)
        for task in range(self.n_subtrees - 1, -1, -1):
            if not fs_take_ticket(claims + task):
                self.run_task(task, entries, progress, scratch)
        while (task := self.n_subtrees + fs_take_ticket(claims + self.n_subtrees)) < self.tasks.shape[0]:
            self.run_task(task, entries, progress, scratch)
        free(scratch)
        return 0

    cdef inline void run_task(self, int task, const double* entries, int* done, double* scratch) noexcept nogil:
        cdef int index
        for index in range(self.tasks[task, 0], self.tasks[task, 1]):
            self.factor_panel(index, entries, done, scratch)

    cdef void factor_panel(self, int index, const double* entries, int* done, double* scratch) noexcept nogil:
        cdef const Panel* panel = self.layout.panels + index
        cdef const Panel* source
        cdef const Contribution* link
        cdef const int* rows = &self.layout.rows[panel.rows]
        cdef double* values = &self.values[0]
        cdef int* local_row = <int*>(scratch + SCRATCH_SIZE)
        cdef int* place = local_row + self.n
        cdef Diagonal diagonal = Diagonal(self.pivoting, &self.pivots[0], &self.inverse_pivots[0], &self.floors[0])
        cdef int64_t p
        cdef int i, height
        _fetch(self.layout, values, index + AHEAD)
        if index + AHEAD < self.layout.n_panels:
            for p in range(self.layout.entry_start[index + AHEAD], self.layout.entry_start[index + AHEAD + 1]):
                fs_prefetch(entries + self.layout.entries[p])
        memset(values + panel.values, 0, <size_t>panel.width * panel.height * sizeof(double))
        for p in range(self.layout.entry_start[index], self.layout.entry_start[index + 1]):
            values[self.layout.slots[p]] += entries[self.layout.entries[p]]
        for i in range(panel.height):
            local_row[rows[i]] = i
        for p in range(self.layout.contribution_start[index], self.layout.contribution_start[index + 1]):
            link = self.layout.contributions + p
            source = self.layout.panels + link.panel
            rows, height = &self.layout.rows[source.rows + link.start], source.height - link.start
            for i in range(height):
                place[i] = local_row[rows[i]]
            fs_await(done + link.panel)
            dense.update(height, link.count, source.width, values + source.values + link.start, source.height,
                         diagonal.pivots + source.first, values + panel.values, panel.height, place, scratch)
        dense.factor_panel(panel.height, panel.width, values + panel.values, panel.height, &diagonal, panel.first,
                           scratch)
        fs_publish(done + index)

    cdef int solve(self, double* x, int n_sides) noexcept nogil:
        return self.sweep(x, n_sides, True, True)

    def substitute(self, double[:, ::1] x, bint forward):
        cdef int status = 0
        if x.shape[1]:
            with nogil:
                status = self.sweep(&x[0, 0], x.shape[1], forward, not forward)
        if status:
            raise MemoryError("no memory is left for the workspace of the triangular solves")

    cdef int sweep(self, double* x, int n_sides, bint forward, bint backward) noexcept nogil:
        """Triangular solves, with the subtrees shared among groups that each run on one thread.

        Going forward, each group sums its updates to the rows above the subtrees in a buffer of its own.
        """
        cdef int group, task, n_groups = self.n_groups, n_threads = min(self.n_threads, self.n_groups)
        cdef size_t sides = n_sides, gathered = self.layout.tallest * sides, stride = gathered + self.n * sides
        cdef size_t i, start, stop
        cdef double* scratch = <double*>malloc(n_groups * stride * sizeof(double))
        cdef double* share
        if scratch == NULL:
            return -1
        if forward:
            if n_groups == 1:
                self.forward_group(0, x, n_sides, scratch)
            else:
                for group in prange(n_groups, num_threads=team_size(n_threads), schedule="static"):
                    self.forward_group(group, x, n_sides, scratch + group * stride)
            for task in range(self.n_subtrees, self.tasks.shape[0]):
                start = self.columns_before(task, 0) * sides
                stop = self.columns_before(task, 1) * sides
                for group in range(n_groups):
                    share = scratch + group * stride + gathered
                    for i in range(start, stop):
                        x[i] += share[i]
                self.forward(task, x, x, n_sides, scratch)
        if backward:
            for task in range(self.tasks.shape[0] - 1, self.n_subtrees - 1, -1):
                self.backward(task, x, n_sides, scratch)
            if n_groups == 1:
                self.backward_group(0, x, n_sides, scratch)
            else:
                for group in prange(n_groups, num_threads=team_size(n_threads), schedule="static"):
                    self.backward_group(group, x, n_sides, scratch + group * stride)
        free(scratch)
        return 0

    cdef inline int columns_before(self, int task, int end) noexcept nogil:
        cdef int index = self.tasks[task, end]
        return self.layout.panels[index].first if index < self.layout.n_panels else self.n

    cdef inline int group_of(self, int task) noexcept nogil:
        """Tasks come largest first, so dealing them back and forth evens out the groups."""
        cdef int turn = task % (2 * self.n_groups)
        return min(turn, 2 * self.n_groups - 1 - turn)

    cdef void forward_group(self, int group, double* x, size_t sides, double* scratch) noexcept nogil:
        cdef double* share = scratch + self.layout.tallest * sides
        cdef int task, start
        for task in range(self.n_subtrees, self.tasks.shape[0]):
            start = self.columns_before(task, 0)
            memset(share + start * sides, 0, (self.columns_before(task, 1) - start) * sides * sizeof(double))
        for task in range(self.n_subtrees):
            if self.group_of(task) == group:
                self.forward(task, x, share, sides, scratch)

    cdef void backward_group(self, int group, double* x, size_t sides, double* scratch) noexcept nogil:
        cdef int task
        for task in range(self.n_subtrees):
            if self.group_of(task) == group:
                self.backward(task, x, sides, scratch)

    cdef void forward(self, int task, double* x, double* ancestors_x, size_t sides, double* local) noexcept nogil:
        """Apply the inverses of L and D for a task, sending what falls on later tasks' rows to `ancestors_x`."""
        cdef int index, i, end = self.columns_before(task, 1)
        cdef size_t s
        cdef const Panel* panel
        cdef const int* rows
        cdef double* target
        for index in range(self.tasks[task, 0], self.tasks[task, 1]):
            panel = self.layout.panels + index
            rows = &self.layout.rows[panel.rows]
            _fetch(self.layout, &self.values[0], index + AHEAD)
            memcpy(local, x + panel.first * sides, panel.width * sides * sizeof(double))
            memset(local + panel.width * sides, 0, (panel.height - panel.width) * sides * sizeof(double))
            dense.forward(panel.height, panel.width, &self.values[panel.values], local, sides)
            if sides == 1:
                for i in range(panel.width):
                    x[panel.first + i] = local[i] * self.inverse_pivots[panel.first + i]
                for i in range(panel.width, panel.height):
                    (x if rows[i] < end else ancestors_x)[rows[i]] += local[i]
                continue
            for i in range(panel.width):
                for s in range(sides):
                    x[rows[i] * sides + s] = local[i * sides + s] * self.inverse_pivots[rows[i]]
            for i in range(panel.width, panel.height):
                target = (x if rows[i] < end else ancestors_x) + rows[i] * sides
                for s in range(sides):
                    target[s] += local[i * sides + s]

    cdef void backward(self, int task, double* x, size_t sides, double* local) noexcept nogil:
        cdef int index, i
        cdef const Panel* panel
        cdef const int* rows
        for index in range(self.tasks[task, 1] - 1, self.tasks[task, 0] - 1, -1):
            panel = self.layout.panels + index
            rows = &self.layout.rows[panel.rows]
            _fetch(self.layout, &self.values[0], index - AHEAD)
            if sides == 1:
                for i in range(panel.height):
                    local[i] = x[rows[i]]
            else:
                for i in range(panel.height):
                    memcpy(local + i * sides, x + rows[i] * sides, sides * sizeof(double))
            dense.backward(panel.height, panel.width, &self.values[panel.values], local, sides)
            memcpy(x + panel.first * sides, local, panel.width * sides * sizeof(double))
