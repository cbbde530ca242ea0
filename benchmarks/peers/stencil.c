/* Explicit steps on the five-point stencil with closed walls: what the machine can do, with no
   guarantee and no geometry. MOBILITY and SLOPE are expressions in u. Arrays have a rim of one cell. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

/* to = from + tau * (the rate at `at`) */
static void stage(long n, double diffusion, double tau, const double *from, double *at, double *to)
{
  long w = n + 2;
  for (long i = 1; i <= n; ++i) {
    at[i] = at[w + i], at[(n + 1) * w + i] = at[n * w + i];
    at[i * w] = at[i * w + 1], at[i * w + n + 1] = at[i * w + n];
  }
  for (long j = 1; j <= n; ++j)
#pragma omp simd
    for (long k = j * w + 1; k <= j * w + n; ++k) {
      double u = at[k], around = at[k - 1] + at[k + 1] + at[k - w] + at[k + w] - 4 * u;
      to[k] = from[k] + tau * (MOBILITY) * (diffusion * around - (SLOPE));
    }
}

/* Forward Euler, or with `is_fourth_order` the classical Runge-Kutta method. */
void run(long n, double diffusion, double tau, long steps, long is_fourth_order, double *phi)
{
  long size = (n + 2) * (n + 2);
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
