/* Head loss in pipes, with EPANET's formulas, in loops that vectorise. */
#include "costs/_power.h"

typedef struct {
    const double *resistance, *minor;
    /* Darcy-Weisbach only: the Reynolds number of a unit flow, and the roughness over 3.7 diameters. */
    const double *reynolds, *relative;
} fs_pipes;

enum { FS_HAZEN_WILLIAMS, FS_DARCY_WEISBACH, FS_CHEZY_MANNING };

/* The friction factor f times the Reynolds number, and the same for 2 f + Re df/dRe, which gives the slope.
   Hagen-Poiseuille up to Re = 2000, Swamee-Jain from 4000, and between them the cubic that joins both smoothly.
   `viscous` is 5.74 / max(Re, 4000)^0.9, and `level` the natural logarithm of its sum with `relative`. */
FS_INLINE void fs_darcy(double re, double relative, double viscous, double level, double *value, double *slope) {
    double sum = relative + viscous, inverse = 1 / (level * sum);
    double f = (M_LN10 * M_LN10 / 4) * (inverse * sum) * (inverse * sum), rate = 1.8 * f * viscous * inverse;
    double t = re / 2000 - 1, rise = f - 0.032;
    double second = 3 * rise + 0.064 - rate / 2, third = rate / 2 - 0.032 - 2 * rise;
    double joined = 0.032 + t * (-0.032 + t * (second + t * third));
    double joined_rate = (t + 1) * (-0.032 + t * (2 * second + 3 * t * third));
    *value = re <= 2000 ? 64 : re * (re < 4000 ? joined : f);
    *slope = re <= 2000 ? 64 : re * (re < 4000 ? 2 * joined + joined_rate : 2 * f + rate);
}

/* Each logarithm and power has a loop of its own, since the processor overlaps the passes of short loops far better
   than those of a long one. The outputs hold what lies between. */
FS_INLINE void fs_friction_body(int formula, const fs_pipes *pipes, int start, int stop, const double *flow,
                                double *restrict loss, double *restrict slope) {
    const double *resistance = pipes->resistance, *minor = pipes->minor;
    const double *reynolds = pipes->reynolds, *relative = pipes->relative;
    if (formula == FS_HAZEN_WILLIAMS) {
        for (int i = start; i < stop; i++) slope[i] = 0.852 * fs_log2(fabs(flow[i]) + 1e-100);
        for (int i = start; i < stop; i++) {
            double friction = resistance[i] * fs_exp2(slope[i]), local = minor[i] * fabs(flow[i]);
            loss[i] = (friction + local) * flow[i];
            slope[i] = 1.852 * friction + 2 * local;
        }
    } else if (formula == FS_DARCY_WEISBACH) {
        for (int i = start; i < stop; i++) {
            double re = reynolds[i] * fabs(flow[i]);
            slope[i] = -0.9 * fs_log2(re > 4000 ? re : 4000);
        }
        for (int i = start; i < stop; i++) slope[i] = 5.74 * fs_exp2(slope[i]);
        for (int i = start; i < stop; i++) loss[i] = fs_log2(relative[i] + slope[i]) * M_LN2;
        for (int i = start; i < stop; i++) {
            double value, rate, scale = resistance[i] / reynolds[i], local = minor[i] * fabs(flow[i]);
            fs_darcy(reynolds[i] * fabs(flow[i]), relative[i], slope[i], loss[i], &value, &rate);
            loss[i] = (scale * value + local) * flow[i];
            slope[i] = scale * rate + 2 * local;
        }
    } else {
        for (int i = start; i < stop; i++) {
            double both = (resistance[i] + minor[i]) * fabs(flow[i]);
            loss[i] = both * flow[i];
            slope[i] = 2 * both;
        }
    }
}
FS_DISPATCH(void, fs_friction,
            (int formula, const fs_pipes *pipes, int start, int stop, const double *flow, double *loss, double *slope),
            (formula, pipes, start, stop, flow, loss, slope))

/* Replace each tangent's slope by that of the chord to the flow that the present head drop would drive, as if the
   law were quadratic. Flows then neither crawl towards zero nor shoot away from it. `size` sums the magnitudes of
   the losses along an arc, and `square` is about its loss at a unit flow. */
FS_INLINE void fs_chords_body(int n, const double *loss, const double *size, const double *square, const double *drop,
                              double *restrict slope) {
    for (int i = 0; i < n; i++) {
        double error = loss[i] - drop[i], ratio = 1 - (loss[i] < 0 ? -error : error) / (size[i] + 1e-30);
        double root = sqrt(fabs(ratio)), chord = 0.54 * slope[i] + 0.46 * slope[i] * (ratio > 0 ? root : 0);
        double least = sqrt(0.5 * fabs(error) * square[i]);
        slope[i] = chord > least ? chord : least;
    }
}
FS_DISPATCH(void, fs_chords,
            (int n, const double *loss, const double *size, const double *square, const double *drop, double *slope),
            (n, loss, size, square, drop, slope))
