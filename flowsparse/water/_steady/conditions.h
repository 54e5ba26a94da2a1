/* What the mode of a device asks of its flow and of the heads at its ends, for one device or for a vector of them. */
#ifndef FLOWSPARSE_CONDITIONS_H
#define FLOWSPARSE_CONDITIONS_H

#include "_runtime/machine.h"

typedef struct {
    /* 1 if it follows its law, and else 0. */
    double is_free;
    /* Otherwise 1 if it gives way to a drop of more than its loss, -1 if to one of less, and 0 if to neither. */
    double sign;
    double lower, upper;
    /* A valve that regulates passes water freely only from a head above its `floor` to one below its `ceiling`. */
    double floor, ceiling;
} fs_conditions;

enum { FS_HOLDS, FS_WRONG_HEADS, FS_TOO_MUCH, FS_TOO_LITTLE };

/* One of the numbers above. `excess` is the drop less the loss. */
FS_INLINE double fs_violation(fs_conditions c, double flow, double excess, double upstream, double downstream,
                              double head_tolerance, double flow_tolerance) {
    double above = upstream - c.floor, below = c.ceiling - downstream, margin = above < below ? above : below;
    double push = c.sign * excess < margin ? c.sign * excess : margin;
    double by_heads = (c.is_free != 0 ? -margin : push) > head_tolerance ? FS_WRONG_HEADS : FS_HOLDS;
    return flow < c.lower - flow_tolerance ? FS_TOO_LITTLE : flow > c.upper + flow_tolerance ? FS_TOO_MUCH : by_heads;
}

#endif
