/* Head loss in pipes, with EPANET's formulas, in loops that vectorise. */
#ifndef FLOWSPARSE_FRICTION_H
#define FLOWSPARSE_FRICTION_H

#include "_runtime/lookup.h"
#include "costs/_power.h"

typedef struct {
    const double *resistance, *minor;
    /* Darcy-Weisbach only: the Reynolds number of a unit flow, and the roughness over 3.7 diameters. */
    const double *reynolds, *relative;
    /* The formula's power at the middle of each cell. */
    const double *powers;
} fs_pipes;

enum { FS_HAZEN_WILLIAMS, FS_DARCY_WEISBACH, FS_CHEZY_MANNING };

/* Each formula needs one fixed power, of the flow or of the Reynolds number, which counts as no less than a floor.
   A table has the power at the middle of each cell, and the binomial series goes the rest of the way, at most 1/32,
   with a relative error under 3e-15. */
#define FS_FLOW_POWER 0.852
#define FS_LEAST_FLOW 1e-100
#define FS_REYNOLDS_POWER (-0.9)
#define FS_TURBULENT 4000

FS_INLINE double fs_middle(double x) {
    return fs_from_bits((fs_bits(x) >> FS_CELL_SHIFT << FS_CELL_SHIFT) | (uint64_t)1 << (FS_CELL_SHIFT - 1));
}

/* x^e over the power at the middle of its cell. The series of a negative power falls more slowly. */
FS_INLINE double fs_past_middle(double x, double e) {
    double c2 = e * (e - 1) / 2, c3 = c2 * (e - 2) / 3, c4 = c3 * (e - 3) / 4, c5 = c4 * (e - 4) / 5;
    double c6 = c5 * (e - 5) / 6, c7 = c6 * (e - 6) / 7, c8 = c7 * (e - 7) / 8, c9 = c8 * (e - 8) / 9;
    double r = (x - fs_middle(x)) / fs_middle(x), s = r * r;
    double last = e > 0 ? c6 + c7 * r : (c6 + c7 * r) + s * (c8 + c9 * r);
    return (1 + e * r) + s * ((c2 + c3 * r) + s * ((c4 + c5 * r) + s * last));
}

static inline void fs_tabulate(int formula, double *powers) {
    int hazen = formula == FS_HAZEN_WILLIAMS;
    double e = hazen ? FS_FLOW_POWER : FS_REYNOLDS_POWER, *factors = powers + FS_CELLS;
    for (int k = 0; k < 16; k++) {
        factors[k] = pow(fs_middle(1 + k / 16.), e);
        factors[16 + k] = pow(ldexp(1, k), e);
        factors[32 + k] = pow(ldexp(1, 16 * (k - 15)), e);
        /* An exponent counts from 1023, of which the factor before has taken 240. The sign is no part of a cell. */
        factors[48 + k] = pow(ldexp(1, 256 * (k % 8) - 783), e);
    }
    fs_multiply_out(powers, hazen ? FS_LEAST_FLOW : FS_TURBULENT);
}

/* Swamee and Jain's friction factor f, and its `rate` Re df/dRe. `viscous` is 5.74 / max(Re, 4000)^0.9, and `level`
   the natural logarithm of its sum with `relative`. */
FS_INLINE void fs_swamee_jain(double relative, double viscous, double level, double *f, double *rate) {
    double sum = relative + viscous, inverse = 1 / (level * sum);
    double factor = (M_LN10 * M_LN10 / 4) * (inverse * sum) * (inverse * sum);
    *f = factor, *rate = factor * (1.8 * viscous * inverse);
}

/* The friction factor times the Reynolds number, and the same for 2 f + Re df/dRe, which gives the slope.
   Hagen-Poiseuille up to Re = 2000, Swamee-Jain from 4000, and between them the cubic that joins both smoothly. */
FS_INLINE void fs_darcy(double re, double f, double rate, double *value, double *slope) {
    double t = re * (1. / 2000) - 1, rise = f - 0.032;
    double second = 3 * rise + 0.064 - rate / 2, third = rate / 2 - 0.032 - 2 * rise;
    double joined = 0.032 + t * (-0.032 + t * (second + t * third));
    double joined_rate = (t + 1) * (-0.032 + t * (2 * second + 3 * t * third));
    *value = re <= 2000 ? 64 : re * (re < 4000 ? joined : f);
    *slope = re <= 2000 ? 64 : re * (re < 4000 ? 2 * joined + joined_rate : 2 * f + rate);
}

/* The derivative of `value` above by `relative`, at a fixed Reynolds number. */
FS_INLINE double fs_darcy_by_relative(double re, double relative, double viscous, double level) {
    double sum = relative + viscous, inverse = 1 / (level * sum);
    double f = (M_LN10 * M_LN10 / 4) / (level * level), df = -2 * f * inverse;
    double drate = 1.8 * viscous * inverse * (df - f * inverse * (1 + level)), t = re * (1. / 2000) - 1;
    return re <= 2000 ? 0 : re * (re < 4000 ? t * t * (3 * df - drate / 2 + t * (drate / 2 - 2 * df)) : df);
}

/* The derivative of a pipe's loss at a fixed flow by the `relative` roughness of Darcy-Weisbach. */
static inline double fs_loss_by_relative(const fs_pipes *pipes, int i, double flow) {
    double re = pipes->reynolds[i] * fabs(flow), relative = pipes->relative[i];
    double viscous = 5.74 * pow(re > FS_TURBULENT ? re : FS_TURBULENT, FS_REYNOLDS_POWER);
    double rate = fs_darcy_by_relative(re, relative, viscous, log(relative + viscous));
    return pipes->resistance[i] / pipes->reynolds[i] * rate * flow;
}

/* Each look-up, power and logarithm has a loop of its own, since the processor overlaps the passes of short loops
   far better than those of a long one. The outputs hold what lies between. */
FS_INLINE void fs_friction_body(int formula, const fs_pipes *pipes, int start, int stop, const double *flow,
                                double *restrict loss, double *restrict slope) {
    const double *resistance = pipes->resistance, *minor = pipes->minor;
    const double *reynolds = pipes->reynolds, *relative = pipes->relative, *powers = pipes->powers;
    if (formula == FS_HAZEN_WILLIAMS) {
        fs_look_up(powers, FS_LEAST_FLOW, stop - start, flow + start, slope + start);
        for (int i = start; i < stop; i++) {
            double size = fabs(flow[i]) > FS_LEAST_FLOW ? fabs(flow[i]) : FS_LEAST_FLOW;
            double friction = resistance[i] * slope[i] * fs_past_middle(size, FS_FLOW_POWER);
            double local = minor[i] * fabs(flow[i]);
            loss[i] = (friction + local) * flow[i];
            slope[i] = 1.852 * friction + 2 * local;
        }
    } else if (formula == FS_DARCY_WEISBACH) {
        for (int i = start; i < stop; i++) loss[i] = reynolds[i] * fabs(flow[i]);
        fs_look_up(powers, FS_TURBULENT, stop - start, loss + start, slope + start);
        for (int i = start; i < stop; i++)
            slope[i] *= 5.74 * fs_past_middle(loss[i] > FS_TURBULENT ? loss[i] : FS_TURBULENT, FS_REYNOLDS_POWER);
        for (int i = start; i < stop; i++) loss[i] = fs_log2(relative[i] + slope[i]) * M_LN2;
        for (int i = start; i < stop; i++) fs_swamee_jain(relative[i], slope[i], loss[i], loss + i, slope + i);
        for (int i = start; i < stop; i++) {
            double value, rate, scale = resistance[i] / reynolds[i], local = minor[i] * fabs(flow[i]);
            fs_darcy(reynolds[i] * fabs(flow[i]), loss[i], slope[i], &value, &rate);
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

/* At most the square root, and less by 6% at worst: halving the bits halves the exponent. */
FS_INLINE double fs_rough_root(double x) { return 0.9428 * fs_from_bits((fs_bits(x) >> 1) + (fs_bits(1.0) >> 1)); }

/* The chord to no flow is 0.54 times as steep as the tangent, and 1 - 0.23 e times if the loss must fall by a small
   share e. But the heads give way as well, so a somewhat weaker bend took the fewest steps on the public networks. */
#define FS_BEND_AT_ZERO 0.414
#define FS_BEND_FADING 1.5

/* In place of the `tangent`, about the slope of the chord to the flow that the present head drop would drive. Flows
   then neither crawl towards zero nor shoot away from it. `size` sums the magnitudes of the losses along an arc, and
   `square` is about its loss at a unit flow. With 0 for `bend` in place of 1, the tangent is only kept from being too
   flat: that suits a first step, before which the drop belongs to other flows. */
FS_INLINE double fs_chord(double loss, double size, double square, double drop, double tangent, double bend) {
    double error = loss - drop, fall = (loss < 0 ? -bend : bend) * error;
    fall = fall < size ? fall : size;
    double chord = tangent - FS_BEND_AT_ZERO * tangent * (fall / (size + 1e-30 + FS_BEND_FADING * (size - fall)));
    double least = fs_rough_root(0.5 * fabs(error) * square);
    return chord > least ? chord : least;
}

FS_INLINE void fs_chords_body(int n, const double *loss, const double *size, const double *square, const double *drop,
                              double bend, double *restrict slope) {
    for (int i = 0; i < n; i++) slope[i] = fs_chord(loss[i], size[i], square[i], drop[i], slope[i], bend);
}
FS_DISPATCH(void, fs_chords,
            (int n, const double *loss, const double *size, const double *square, const double *drop, double bend,
             double *slope),
            (n, loss, size, square, drop, bend, slope))

#endif
