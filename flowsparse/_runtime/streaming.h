/* Stores that pass by the caches, for output that is too large to stay there. They spare reading the lines first, and
   leave the working data where it is. Only whole lines should be written so. */
#ifndef FLOWSPARSE_STREAMING_H
#define FLOWSPARSE_STREAMING_H

#include "_runtime/machine.h"

/* `to` must be a multiple of 16. Other threads see the values only after `fs_end_streams`. */
#if FS_X86
#include <emmintrin.h>
FS_INLINE void fs_stream_pair(double *to, double a, double b) { _mm_stream_pd(to, _mm_set_pd(b, a)); }
FS_INLINE void fs_end_streams(void) { _mm_sfence(); }
#else
FS_INLINE void fs_stream_pair(double *to, double a, double b) { to[0] = a, to[1] = b; }
FS_INLINE void fs_end_streams(void) {}
#endif

#endif
