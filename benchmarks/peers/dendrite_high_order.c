/* PFHub 3a by another method than ours, as a reference: central differences of sixth order for φ
   and of fourth for u, at the centres of n × n cells, with short steps of forward Euler. φ moves
   only near the solid, u only where the heat has reached, and both mirror in the diagonal. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>

enum { GHOSTS = 8, RELISTING = 20 }; /* layers, and steps */
static const double D = 10, COUPLING = 10 / 0.6267, DELTA = 0.05, MARGIN = 8;
static int n, w;

#define AT(i, j) (((j) + GHOSTS) * w + (i) + GHOSTS)
#define ACROSS(a, d) (a[k + (d)] - a[k - (d)])
#define AROUND(a, d) (a[k + (d)] + a[k - (d)] + a[k + (d) * w] + a[k - (d) * w])
#define SLOPE(a, d) ((45 * ACROSS(a, d) - 9 * ACROSS(a, 2 * d) + ACROSS(a, 3 * d)) / 60)
#define SIXTH(a) ((270 * AROUND(a, 1) - 27 * AROUND(a, 2) + 2 * AROUND(a, 3) - 980 * a[k]) / 180)
#define FOURTH(a) ((16 * AROUND(a, 1) - AROUND(a, 2) - 60 * a[k]) / 12)

static void mirror(double *a, int size)
{
  for (int j = 0; j < size; ++j)
    for (int g = 0; g < GHOSTS; ++g)
      a[AT(-1 - g, j)] = a[AT(g, j)];
  for (int g = 0; g < GHOSTS; ++g)
    for (int i = -GHOSTS; i < size; ++i)
      a[AT(i, -1 - g)] = a[AT(i, g)];
}

/* Of each row, how far φ moves. */
static void list(const double *phi, int margin, int *ends)
{
  for (int j = 0; j < n; ++j)
    ends[j] = 0;
  for (int j = 0; phi[AT(0, j)] > 0; ++j) {
    int i = 0;
    while (phi[AT(i, j)] > 0)
      ++i;
    for (int k = j > margin ? j - margin : 0; k <= j + margin; ++k)
      ends[k] = ends[k] > i + margin ? ends[k] : i + margin;
  }
}

/* What the anisotropy adds to the flux ∇φ, and a². */
static void fluxes(const double *phi, const int *ends, double *of_x, double *of_y, double *drag)
{
  for (int j = -3; ends[j < 3 ? 0 : j - 3]; ++j) {
    int end = 0;
    for (int k = j < 3 ? 0 : j - 3; k <= j + 3; ++k)
      end = ends[k] > end ? ends[k] : end;
#pragma omp simd
    for (int k = AT(-3, j); k < AT(end + 3, j); ++k) {
      double x = SLOPE(phi, 1), y = SLOPE(phi, w), inverse = 1 / (x * x + y * y + 1e-40);
      double c = (x * x - y * y) * inverse, s = 2 * x * y * inverse; /* of twice the angle */
      double a = 1 + DELTA * (c * c - s * s), turn = -8 * DELTA * s * c * a;
      of_x[k] = (a * a - 1) * x - turn * y, of_y[k] = (a * a - 1) * y + turn * x, drag[k] = a * a;
    }
  }
}

/* Below the diagonal, and within that radius. */
static void conduct(double *u, int radius, double rate, double *next)
{
  mirror(u, radius);
  for (int j = 0; j < radius; ++j)
    for (int i = j > 2 ? j - 2 : 0; i < j; ++i)
      u[AT(i, j)] = u[AT(j, i)];
  for (int j = 0; j < 0.72 * radius; ++j) {
    int end = sqrt(radius * radius - j * j);
#pragma omp simd
    for (int k = AT(j, j); k < AT(end, j); ++k)
      next[k] = u[k] + rate * FOURTH(u);
  }
}

/* `phi` and `u` have GHOSTS more cells on each side. `numbers` has τ and the size of a cell. */
void run(int64_t cells, const double *numbers, int64_t steps, double *phi, double *u)
{
  n = cells, w = n + 2 * GHOSTS;
  const double tau = numbers[0], h = numbers[1], per_area = 1 / (h * h);
  double *of_x = calloc(5 * w * w, sizeof *of_x), *of_y = of_x + w * w, *drag = of_y + w * w;
  double *change = drag + w * w, *half = change + w * w;
  int *ends = calloc(n, sizeof *ends);
  for (int k = 0; k < w * w; ++k)
    half[k] = u[k];
  for (int64_t step = 0; step < steps; ++step) {
    if (step % RELISTING == 0)
      list(phi, MARGIN / h, ends);
    mirror(phi, n);
    fluxes(phi, ends, of_x, of_y, drag);
    for (int j = 0; ends[j]; ++j)
#pragma omp simd
      for (int k = AT(j, j); k < AT(ends[j], j); ++k) {
        double well = 1 - phi[k] * phi[k], spread = SIXTH(phi) + SLOPE(of_x, 1) + SLOPE(of_y, w);
        change[k] = tau * (per_area * spread + well * (phi[k] - COUPLING * u[k] * well)) / drag[k];
      }
    for (int j = 0; ends[j]; ++j)
      for (int i = j; i < ends[j]; ++i)
        phi[AT(j, i)] = phi[AT(i, j)] += change[AT(i, j)], u[AT(i, j)] += change[AT(i, j)] / 2;
    int radius = fmin(n, (30 + 5.5 * sqrt(D * tau * step)) / h);
    conduct(u, radius, tau / 2 * D * per_area, half);
    conduct(half, radius, tau / 2 * D * per_area, u);
  }
  free(of_x), free(ends);
}
