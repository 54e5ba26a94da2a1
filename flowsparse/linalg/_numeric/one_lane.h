/* The loops of columns.h for a single matrix. */
#include "linalg/_numeric/columns.h"

/* `side` may be NULL. */
FS_INLINE void fs_eliminate_one_body(const fs_columns *factor, double *side) {
    if (side) fs_eliminate(1, 1, factor, side);
    else fs_eliminate(1, 0, factor, factor->values);
}
FS_DISPATCH(void, fs_eliminate_one, (const fs_columns *factor, double *side), (factor, side))

FS_INLINE void fs_forward_one_body(const fs_columns *factor, fs_sweep sweep, double *x) {
    fs_forward(1, 1, factor, sweep, x);
}
FS_DISPATCH(void, fs_forward_one, (const fs_columns *factor, fs_sweep sweep, double *x), (factor, sweep, x))

FS_INLINE void fs_backward_one_body(const fs_columns *factor, fs_sweep sweep, const double *from, double *to) {
    fs_backward(1, 1, factor, sweep, from, to);
}
FS_DISPATCH(void, fs_backward_one, (const fs_columns *factor, fs_sweep sweep, const double *from, double *to),
            (factor, sweep, from, to))
