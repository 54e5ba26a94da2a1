/* From the kernels' numbering to a row of a result. */
#include "_runtime/streaming.h"

/* Adding zero turns the negative zero of a reversed pipe into a plain one. */
FS_INLINE double fs_gathered(int k, const int *places, const double *signs, const double *values) {
    return signs ? values[places[k]] * signs[k] + 0.0 : values[places[k]];
}

/* `signs` may be NULL. */
FS_INLINE void fs_gather(int n, const int *places, const double *signs, const double *values, int streams,
                         double *out) {
    int k = 0;
    if (streams) {
        for (; k < n && (uintptr_t)(out + k) % (FS_LINE * sizeof(double)); k++)
            out[k] = fs_gathered(k, places, signs, values);
        for (; k + FS_LINE <= n; k += FS_LINE)
            for (int j = k; j < k + FS_LINE; j += 2)
                fs_stream_pair(out + j, fs_gathered(j, places, signs, values),
                               fs_gathered(j + 1, places, signs, values));
    }
    for (; k < n; k++) out[k] = fs_gathered(k, places, signs, values);
}
