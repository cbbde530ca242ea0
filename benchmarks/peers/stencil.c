/* Explicit steps on the five-point or seven-point stencil with closed walls: what the machine can do,
   with no guarantee and no geometry. MOBILITY and SLOPE are expressions in u, and AXES is 2 or 3.
   Arrays have a rim of one cell. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

/* to = from + tau * (the rate at `at`) */
static void stage(long n, double diffusion, double tau, const double *from, double *at, double *to)
{
  long w = n + 2, plane = w * w;
  if (AXES == 3) {
    memcpy(at, at + plane, plane * sizeof *at);
    memcpy(at + (n + 1) * plane, at + n * plane, plane * sizeof *at);
  }
  for (long first = AXES == 3 ? plane : 0; first <= (AXES == 3 ? n * plane : 0); first += plane) {
    double *p = at + first;
    for (long i = 1; i <= n; ++i) {
      p[i] = p[w + i], p[(n + 1) * w + i] = p[n * w + i];
      p[i * w] = p[i * w + 1], p[i * w + n + 1] = p[i * w + n];
    }
    for (long j = 1; j <= n; ++j)
#pragma omp simd
      for (long k = first + j * w + 1; k <= first + j * w + n; ++k) {
        double u = at[k], around = at[k - 1] + at[k + 1] + at[k - w] + at[k + w] - 2 * AXES * u;
        if (AXES == 3)
          around += at[k - plane] + at[k + plane];
        to[k] = from[k] + tau * (MOBILITY) * (diffusion * around - (SLOPE));
      }
  }
}

/* Forward Euler, or with `is_fourth_order` the classical Runge-Kutta method. */
void run(long n, double diffusion, double tau, long steps, long is_fourth_order, double *phi)
{
  long size = (n + 2) * (n + 2) * (AXES == 3 ? n + 2 : 1);
  double *work = calloc(4 * size, sizeof(double)), *u = phi, *next = work;
  double *a = work + size, *b = a + size, *c = b + size;
  while (steps--) {
    if (is_fourth_order) {
      stage(n, diffusion, tau / 2, u, u, a);
      stage(n, diffusion, tau / 2, u, a, b);
      stage(n, diffusion, tau, u, b, c);
      for (long k = 0; k < size; ++k)
        a[k] = (a[k] + 2 * b[k] + c[k] - u[k]) / 3;
      stage(n, diffusion, tau / 6, a, c, next);
    } else
      stage(n, diffusion, tau, u, u, next);
    double *last = u;
    u = next, next = last;
  }
  memmove(phi, u, size * sizeof(double));
  free(work);
}
