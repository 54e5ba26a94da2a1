"""The hydraulic columns of a network as compiled code sees them."""

cimport cython
from cpython.unicode cimport PyUnicode_4BYTE_KIND, PyUnicode_FromKindAndData

from flowsparse.water._steady.devices cimport FCV, GPV, PBV, PCV, PRV, PSV, TCV


cdef int valve_kind(const Py_UCS4* letters) noexcept:
    if letters[0] != "P":
        return FCV if letters[0] == "F" else TCV if letters[0] == "T" else GPV
    return PRV if letters[1] == "R" else PSV if letters[1] == "S" else PCV if letters[1] == "C" else PBV


@cython.final
cdef class View:
    """It copies nothing, so it costs the same for any network, and it serves until an element is added or removed."""

    def __init__(self, network):
        cdef dict nodes = network._nodes._columns, links = network._links._columns, demands = network._demands._columns
        cdef Py_ssize_t n, real = sizeof(double), name = sizeof(PyObject*)
        self.network, self.held = network, []
        n = self.n_nodes = network._nodes.size
        self.node_letters = <Py_UCS4*>self.column(nodes, "kind", n, NODE_LETTERS * sizeof(Py_UCS4))
        self.elevation = <double*>self.column(nodes, "elevation", n, real)
        self.emitter = <double*>self.column(nodes, "emitter", n, real)
        self.level = <double*>self.column(nodes, "level", n, real)
        self.min_level = <double*>self.column(nodes, "min_level", n, real)
        self.max_level = <double*>self.column(nodes, "max_level", n, real)
        self.tank_diameter = <double*>self.column(nodes, "diameter", n, real)
        self.overflow = <unsigned char*>self.column(nodes, "overflow", n, 1)
        self.volume_curve = <PyObject**>self.column(nodes, "curve", n, name)
        self.head_pattern = <PyObject**>self.column(nodes, "pattern", n, name)

        n = self.n_links = network._links.size
        self.link_letters = <Py_UCS4*>self.column(links, "kind", n, LINK_LETTERS * sizeof(Py_UCS4))
        self.start = <int*>self.column(links, "start", n, sizeof(int))
        self.end = <int*>self.column(links, "end", n, sizeof(int))
        self.length = <double*>self.column(links, "length", n, real)
        self.diameter = <double*>self.column(links, "diameter", n, real)
        self.roughness = <double*>self.column(links, "roughness", n, real)
        self.minor_loss = <double*>self.column(links, "minor_loss", n, real)
        self.setting = <double*>self.column(links, "setting", n, real)
        self.power = <double*>self.column(links, "power", n, real)
        self.leak_area = <double*>self.column(links, "leak_area", n, real)
        self.leak_expansion = <double*>self.column(links, "leak_expansion", n, real)
        self.status = <int64_t*>self.column(links, "status", n, sizeof(int64_t))
        self.check_valve = <unsigned char*>self.column(links, "check_valve", n, 1)
        self.link_curve = <PyObject**>self.column(links, "curve", n, name)
        self.speed_pattern = <PyObject**>self.column(links, "pattern", n, name)

        n = self.n_demands = network._demands.size
        self.demand_node = <int*>self.column(demands, "node", n, sizeof(int))
        self.base_demand = <double*>self.column(demands, "base", n, real)
        self.demand_pattern = <PyObject**>self.column(demands, "pattern", n, name)

    cdef void* column(self, dict columns, str name, Py_ssize_t n, Py_ssize_t width) except? NULL:
        self.held.append(columns[name])
        return address(columns[name], n * width)

    cdef int node(self, id) except -1:
        return _within(self.network._nodes.find(id), self.n_nodes)

    cdef int link(self, id) except -1:
        return _within(self.network._links.find(id), self.n_links)

    cdef str link_word(self, int link):
        """The kind, as the network spells it."""
        cdef const Py_UCS4* letters = self.link_letters + LINK_LETTERS * <Py_ssize_t>link
        return PyUnicode_FromKindAndData(PyUnicode_4BYTE_KIND, letters, LINK_LETTERS - (not letters[LINK_LETTERS - 1]))


cdef int _within(int position, int size) except -1:
    if not 0 <= position < size:
        raise IndexError(f"there is no row {position} among {size}")
    return position
