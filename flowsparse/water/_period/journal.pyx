"""A record of what went wrong where and when: one entry for each element and kind of event in a run."""

import numpy as np

cimport cython
from libc.stdlib cimport free, realloc

cdef Entry _entry
ENTRY = np.asarray(<Entry[:1]>&_entry).dtype


@cython.final
cdef class Journal:
    def __init__(self, n_elements):
        self.latest = np.zeros((N_EVENTS, n_elements), np.intp)

    def __dealloc__(self):
        free(self.entries)

    cdef void begin(self, int run) noexcept nogil:
        self.run, self.run_start = run, self.size

    cdef void note(self, Event event, int element, int64_t time) noexcept nogil:
        cdef Py_ssize_t place = self.latest[<int>event, element]
        cdef Entry* moved
        if self.run_start <= place < self.size:
            if self.entries[place].event == event and self.entries[place].element == element:
                self.entries[place].last = time
                return
        if self.size == self.room:
            moved = <Entry*>realloc(self.entries, (2 * self.room + 64) * sizeof(Entry))
            if moved == NULL:
                self.full = True
                return
            self.entries, self.room = moved, 2 * self.room + 64
        self.entries[self.size] = Entry(self.run, event, element, time, time)
        self.latest[<int>event, element] = self.size
        self.size += 1

    def drain(self):
        """Return the entries, and start afresh."""
        if self.full:
            raise MemoryError("no memory is left for the warnings")
        entries = np.frombuffer((<char*>self.entries)[:self.size * sizeof(Entry)] if self.size else b"", ENTRY)
        self.size = 0
        return entries
