/* One instance of the small-block update. The includer defines NAME, TARGET and LANES. */

TARGET static void NAME(int m, int n, int k, const double *a, ptrdiff_t lda, const double *pivots, double *c,
                        ptrdiff_t ldc, const int *place) {
    typedef double vector __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
    double scaled[4 * FS_MOST_DEPTH];
    for (int j = 0; j < n; j += 4) {
        int width = n - j < 4 ? n - j : 4;
        double *column[4];
        for (int s = 0; s < width; s++) column[s] = c + (place ? place[j + s] : j + s) * ldc;
        for (int l = 0; l < k; l++) FS_QUAD(scaled + 4 * l) = FS_QUAD(a + j + l * lda) * pivots[l];
        for (int i = j; i < m; i += 2 * LANES) {
            int height = m - i < 2 * LANES ? m - i : 2 * LANES;
            vector sum[4][2] = {{{0}}};
            const double *source = a + i;
            /* Lanes past the last row or column hold whatever follows in memory, and are never stored. */
            for (int l = 0; l < k; l++, source += lda) {
                vector upper = *(const vector *)source, lower = *(const vector *)(source + LANES);
                for (int s = 0; s < 4; s++) {
                    sum[s][0] += upper * scaled[4 * l + s];
                    sum[s][1] += lower * scaled[4 * l + s];
                }
            }
            int first = place ? place[i] : i;
            if (width == 4 && height == 2 * LANES && (!place || place[i + height - 1] == first + height - 1)) {
                for (int s = 0; s < 4; s++) {
                    *(vector *)(column[s] + first) -= sum[s][0];
                    *(vector *)(column[s] + first + LANES) -= sum[s][1];
                }
                continue;
            }
            double tile[4][2 * LANES];
            for (int s = 0; s < 4; s++) {
                *(vector *)tile[s] = sum[s][0];
                *(vector *)(tile[s] + LANES) = sum[s][1];
            }
            if (width == 4) {
                for (int r = 0; r < height; r++) {
                    int row = place ? place[i + r] : i + r;
                    for (int s = 0; s < 4; s++) column[s][row] -= tile[s][r];
                }
            } else {
                for (int s = 0; s < width; s++)
                    for (int r = 0; r < height; r++) column[s][place ? place[i + r] : i + r] -= tile[s][r];
            }
        }
    }
}

#undef NAME
#undef TARGET
#undef LANES
