/* One instance of the small-block update. The includer defines its NAME and TARGET, its type of VECTOR, and how many
   of those STACK up in each of a tile's WIDTH columns. That is a multiple of four. */

TARGET static void NAME(int m, int n, int k, const double *a, ptrdiff_t lda, const double *pivots, double *c,
                        ptrdiff_t ldc, const int *place) {
    enum { LANES = sizeof(VECTOR) / sizeof(double), HEIGHT = STACK * LANES };
    double scaled[WIDTH * FS_MOST_DEPTH];
    for (int j = 0; j < n; j += WIDTH) {
        int width = n - j < WIDTH ? n - j : WIDTH;
        double *column[WIDTH];
        for (int s = 0; s < width; s++) column[s] = c + (place ? place[j + s] : j + s) * ldc;
        for (int l = 0; l < k; l++)
            for (int s = 0; s < WIDTH; s += 4) fs_quad_scale(scaled + WIDTH * l + s, a + j + s + l * lda, pivots[l]);
        for (int i = j; i < m; i += HEIGHT) {
            int height = m - i < HEIGHT ? m - i : HEIGHT;
            VECTOR sum[WIDTH][STACK];
            for (int s = 0; s < WIDTH; s++)
                for (int v = 0; v < STACK; v++) sum[s][v] = FS_ZERO(VECTOR);
            const double *source = a + i;
            /* Lanes past the last row or column hold whatever follows in memory, and are never stored. */
            for (int l = 0; l < k; l++, source += lda) {
                VECTOR rows[STACK];
                for (int v = 0; v < STACK; v++) rows[v] = FS_LOAD(VECTOR, source + v * LANES);
                for (int s = 0; s < WIDTH; s++)
                    for (int v = 0; v < STACK; v++)
                        sum[s][v] = FS_PLUS_TIMES(sum[s][v], rows[v], FS_SPREAD(scaled[WIDTH * l + s]));
            }
            int first = place ? place[i] : i;
            if (width == WIDTH && height == HEIGHT && (!place || place[i + height - 1] == first + height - 1)) {
                for (int s = 0; s < WIDTH; s++)
                    for (int v = 0; v < STACK; v++) {
                        double *to = column[s] + first + v * LANES;
                        FS_STORE(VECTOR, to, FS_MINUS(FS_LOAD(VECTOR, to), sum[s][v]));
                    }
                continue;
            }
            double tile[WIDTH][HEIGHT];
            for (int s = 0; s < WIDTH; s++)
                for (int v = 0; v < STACK; v++) FS_STORE(VECTOR, tile[s] + v * LANES, sum[s][v]);
            if (width == WIDTH) {
                for (int r = 0; r < height; r++) {
                    int row = place ? place[i + r] : i + r;
                    for (int s = 0; s < WIDTH; s++) column[s][row] -= tile[s][r];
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
#undef VECTOR
#undef STACK
#undef WIDTH
