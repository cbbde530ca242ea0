/* Forward Euler for cases/dendrite.toml on a uniform grid of n × n cells, each cut into two
   triangles with lumped mass. A step is one vectorised pass over the rows, in place. */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

static const double D = 10, COUPLING = 10 / 0.6267, DELTA = 0.05;

/* Of one triangle in each cell of a row: the flux, and a². Place 0 lies outside. */
typedef struct { double *x, *y, *drag; } Triangles;
typedef struct { Triangles lower, upper; } Row;

/* The slope is (right − left, top − bottom). */
static inline void fluxes(int64_t n, const double *left, const double *right, const double *bottom,
                          const double *top, Triangles to)
{
#pragma omp simd
  for (int64_t i = 0; i < n; ++i) {
    double x = right[i] - left[i], y = top[i] - bottom[i];
    double inverse = 1 / (x * x + y * y + 1e-30), xx = x * x * inverse, yy = y * y * inverse;
    double a = 1 + DELTA - 8 * DELTA * xx * yy, turn = 16 * DELTA * (xx - yy);
    to.x[i + 1] = a * x * (a + turn * yy), to.y[i + 1] = a * y * (a - turn * xx);
    to.drag[i + 1] = a * a;
  }
}

/* `phi` and `u` have n + 1 rows of n + 1 values. `numbers` has τ and the size of a cell. */
void run(int64_t n, const double *numbers, int64_t steps, double *phi, double *u)
{
  const int64_t w = n + 1, room = n + 3;
  const double tau = numbers[0], per_area = 1 / (numbers[1] * numbers[1]);
  double *work = calloc(16 * room, sizeof *work), *at = work;
  Row below, above;
  for (Row *row = &below; row; row = row == &below ? &above : NULL, at += 6 * room)
    *row = (Row){{at, at + room, at + 2 * room}, {at + 3 * room, at + 4 * room, at + 5 * room}};
  double *south = at + 1, *here = south + room, *mass = here + room;
  while (steps--)
    for (int64_t j = 0; j <= n; ++j) {
      double *p = phi + j * w, *v = u + j * w;
      if (j == 0 || j == n)
        memset((j ? above : below).lower.x, 0, 6 * room * sizeof *work);
      if (j < n) {
        fluxes(n, p, p + 1, p + 1, p + w + 1, above.lower);
        fluxes(n, p + w, p + w + 1, p, p + w, above.upper);
      }
      if (j < 2 || j == n)
        for (int64_t i = 0; i <= n; ++i)
          mass[i] = ((j < n) * (2 * (i < n) + (i > 0)) + (j > 0) * ((i < n) + 2 * (i > 0))) / 6.0;
      memcpy(here, v, w * sizeof *v);
      here[-1] = here[1], here[w] = here[n - 1];
      const double *down = j ? south : v + w, *up = j < n ? v + w : south;
#pragma omp simd
      for (int64_t i = 0; i <= n; ++i) {
        double across = above.lower.x[i + 1] + below.upper.x[i + 1] - above.lower.x[i] - below.upper.x[i];
        double along = above.upper.y[i + 1] + above.lower.y[i] - below.upper.y[i + 1] - below.lower.y[i];
        double drag = above.lower.drag[i + 1] + above.upper.drag[i + 1] + above.lower.drag[i] +
                      below.upper.drag[i + 1] + below.lower.drag[i] + below.upper.drag[i];
        double well = 1 - p[i] * p[i], force = well * (p[i] - COUPLING * here[i] * well);
        double change = 6 * tau * (0.5 * per_area * (across + along) + mass[i] * force) / drag;
        double around = here[i - 1] + here[i + 1] + down[i] + up[i] - 4 * here[i];
        p[i] += change, v[i] = here[i] + tau * D * per_area * around + change / 2;
      }
      Row row = below;
      double *last = south;
      below = above, above = row, south = here, here = last;
    }
  free(work);
}
