/* The rule of marking.py, for each cell. It passes over what is not a number. */
#include <math.h>
#include <stdint.h>

typedef struct { double stable, unstable, faint, most_faint, growth, slowest; } Limits;
typedef struct { double low, high; } Range;

static double larger(double a, double b) { return b > a ? b : a; }
static double smaller(double a, double b) { return b < a ? b : a; }

static Range range(const double *values, const int32_t *cell, int corners)
{
  Range found = {INFINITY, -INFINITY};
#pragma GCC unroll 4
  for (int j = 0; j < corners; ++j)
    found = (Range){smaller(found.low, values[cell[j]]), larger(found.high, values[cell[j]])};
  return found;
}

static inline __attribute__((always_inline)) void
sweep(int corners, int64_t count, const int32_t *cells, const double *phi, const double *rate,
      const double *growth, const double *is_unstable, Limits limits, double *excesses)
{
  for (int64_t c = 0; c < count; ++c, cells += corners) {
    Range u = range(phi, cells, corners), r = range(rate, cells, corners);
    Range g = range(growth, cells, corners);
    double time = 1 / larger(limits.slowest, larger(g.high, -g.low));
    double found = larger(u.high - u.low, (r.high - r.low) * time);
    if (g.high < 0) /* an even rate moves φ farther where it is held back less */
      found = larger(found, smaller(fabs(r.low), fabs(r.high)) *
                              (1 / (limits.slowest - g.high) - 1 / (limits.slowest - g.low)));
    if (range(is_unstable, cells, corners).high > 0) {
      /* Beside the unstable value, the foot of a front sets its speed, however small it is. */
      double foot = 1e-2 * larger(r.high, -r.low) * time + 1e-13 * larger(u.high, -u.low);
      found /= smaller(limits.unstable, foot + 1e-290);
    } else
      found *= 1 / limits.stable;
    found = larger(found, (larger(0, g.high) - larger(0, g.low)) * time * (1 / limits.growth));
    found = larger(found, smaller((u.high - u.low) * (1 / limits.faint), limits.most_faint));
    excesses[c] = larger(excesses[c], found);
  }
}

/* Raises each of `excesses` to what these values ask for. */
void excess(int64_t corners, int64_t count, const int32_t *cells, const double *phi,
            const double *rate, const double *growth, const double *is_unstable,
            const Limits *limits, double *excesses)
{
#define WITH(n) sweep(n, count, cells, phi, rate, growth, is_unstable, *limits, excesses)
  corners == 2 ? WITH(2) : corners == 3 ? WITH(3) : WITH(4); /* twice as fast as any number */
}

/* The same for a field with these slopes, of which each axis has a row over the `dofs`. */
void bend(int64_t corners, int64_t count, const int32_t *cells, int64_t axes, int64_t dofs,
          const double *slopes, const int32_t *nodes, const double *points, const double *allowed,
          double *excesses)
{
  for (int64_t c = 0; c < count; ++c, cells += corners) {
    double found = 0;
    for (int a = 1; a < corners; ++a)
      for (int b = 0; b < a; ++b) {
        const double *from = points + 3L * nodes[cells[a]], *to = points + 3L * nodes[cells[b]];
        double sum = 0;
        for (int x = 0; x < axes; ++x)
          sum += (slopes[x * dofs + cells[b]] - slopes[x * dofs + cells[a]]) * (to[x] - from[x]);
        found = larger(found, fabs(sum));
      }
    excesses[c] = larger(excesses[c], sqrt(found / *allowed));
  }
}
