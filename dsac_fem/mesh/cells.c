/* Passes over the cells of P1 elements. Vectors and tensors have one row for each component. */
#include <math.h>
#include <stdint.h>
#include <string.h>

typedef struct {
  int64_t count, corners, axes, nodes; /* `nodes` counts the ghosts too */
  const int32_t *vertices;
  const double *slopes; /* the gradients of the hat functions of all corners but the first */
  const double *volumes;
} Cells;

#define INLINE static inline __attribute__((always_inline))
#define EACH(k, n) _Pragma("GCC unroll 4") for (int k = 0; k < (n); ++k)
/* With its sizes known, a pass is several times as fast. */
#define SIZED(pass, ...)                                                                          \
  switch (10 * cells->corners + cells->axes) {                                                    \
  case 21: pass(2, 1, *cells, __VA_ARGS__); break;                                                \
  case 22: pass(2, 2, *cells, __VA_ARGS__); break;                                                \
  case 23: pass(2, 3, *cells, __VA_ARGS__); break;                                                \
  case 32: pass(3, 2, *cells, __VA_ARGS__); break;                                                \
  case 33: pass(3, 3, *cells, __VA_ARGS__); break;                                                \
  default: pass(4, 3, *cells, __VA_ARGS__);                                                       \
  }

INLINE double dot(int axes, const double *a, const double *b)
{
  double sum = a[0] * b[0];
  EACH(x, axes - 1) sum += a[x + 1] * b[x + 1];
  return sum;
}

INLINE void hats(int corners, int axes, Cells cells, int64_t c, double found[4][3])
{
  const double *slopes = cells.slopes + c * (corners - 1) * axes;
  EACH(x, axes) {
    found[0][x] = 0;
    EACH(a, corners - 1) found[0][x] -= found[a + 1][x] = slopes[a * axes + x];
  }
}

/* By Gram–Schmidt on the edges, which loses fewer digits in a sliver than their Gram matrix. */
INLINE void measure_as(int corners, int axes, Cells cells, const double *points, double *slopes,
                       double *volumes)
{
  for (int64_t c = 0; c < cells.count; ++c, slopes += (corners - 1) * axes) {
    const int32_t *at = cells.vertices + c * corners;
    double frame[3][3], lower[3][3], volume = 1;
    EACH(a, corners - 1) {
      EACH(x, axes) frame[a][x] = points[3 * (int64_t)at[a + 1] + x] - points[3 * (int64_t)at[0] + x];
      EACH(b, a) {
        lower[a][b] = dot(axes, frame[a], frame[b]);
        EACH(x, axes) frame[a][x] -= lower[a][b] * frame[b][x];
      }
      lower[a][a] = sqrt(dot(axes, frame[a], frame[a]));
      EACH(x, axes) frame[a][x] /= lower[a][a];
      volume *= lower[a][a] / (a + 1);
    }
    for (int a = corners - 2; a >= 0; --a)
      EACH(x, axes) {
        for (int b = a + 1; b < corners - 1; ++b)
          frame[a][x] -= lower[b][a] * frame[b][x];
        slopes[a * axes + x] = frame[a][x] /= lower[a][a];
      }
    volumes[c] = volume;
  }
}

void measure(const Cells *cells, const double *points, double *slopes, double *volumes)
{
  SIZED(measure_as, points, slopes, volumes)
}

INLINE void slope_of(int corners, int axes, Cells cells, int64_t c, const double *values,
                     double found[3])
{
  const int32_t *at = cells.vertices + c * corners;
  const double *slopes = cells.slopes + c * (corners - 1) * axes;
  EACH(x, axes) found[x] = 0;
  EACH(a, corners - 1) {
    double rise = values[at[a + 1]] - values[at[0]];
    EACH(x, axes) found[x] += rise * slopes[a * axes + x];
  }
}

INLINE void gradient_as(int corners, int axes, Cells cells, const double *values,
                        double *restrict out)
{
  for (int64_t c = 0; c < cells.count; ++c) {
    double slope[3];
    slope_of(corners, axes, cells, c, values, slope);
    EACH(x, axes) out[x * cells.count + c] = slope[x];
  }
}

void gradient(const Cells *cells, const double *values, double *out) { SIZED(gradient_as, values, out) }

INLINE void divergence_as(int corners, int axes, Cells cells, const double *fluxes,
                          double *restrict out)
{
  for (int64_t c = 0; c < cells.count; ++c) {
    double hat[4][3], flux[3];
    hats(corners, axes, cells, c, hat);
    EACH(x, axes) flux[x] = cells.volumes[c] * fluxes[x * cells.count + c];
    EACH(a, corners) out[cells.vertices[c * corners + a]] += dot(axes, flux, hat[a]);
  }
}

/* ∫ flux · ∇v */
void divergence(const Cells *cells, const double *fluxes, double *out)
{
  memset(out, 0, cells->nodes * sizeof *out);
  SIZED(divergence_as, fluxes, out)
}

INLINE void lumped_as(int corners, int axes, Cells cells, const double *values, const double *shares,
                      double *restrict out)
{
  for (int64_t c = 0; shares && c < cells.count; ++c)
    EACH(a, corners) out[cells.vertices[c * corners + a]] += shares[c * corners + a] * values[c];
  for (int64_t c = 0; !shares && c < cells.count; ++c) {
    double share = cells.volumes[c] * values[c] * (1.0 / corners);
    EACH(a, corners) out[cells.vertices[c * corners + a]] += share;
  }
}

/* ∫ value v, with the corners' own shares of each cell if there are any */
void lumped(const Cells *cells, const double *values, const double *shares, double *out)
{
  memset(out, 0, cells->nodes * sizeof *out);
  SIZED(lumped_as, values, shares, out)
}

/* The matrices below add to `entries`, where `slots` says for each pair of a cell's corners. */

INLINE void add_symmetric(int corners, int axes, double hat[4][3], double flux[4][3],
                          const int32_t *slots, double *restrict entries)
{
  EACH(a, corners) {
    entries[slots[a * corners + a]] += dot(axes, hat[a], flux[a]);
    EACH(b, a) {
      double entry = dot(axes, hat[a], flux[b]);
      entries[slots[a * corners + b]] += entry;
      entries[slots[b * corners + a]] += entry;
    }
  }
}

INLINE void stiffness_as(int corners, int axes, Cells cells, const double *tensors,
                         const int32_t *slots, double *entries)
{
  for (int64_t c = 0; c < cells.count; ++c, slots += corners * corners) {
    double hat[4][3], tensor[3][3], flux[4][3];
    hats(corners, axes, cells, c, hat);
    EACH(x, axes) EACH(y, x + 1)
      tensor[x][y] = tensor[y][x] = cells.volumes[c] * tensors[(x * (x + 1) / 2 + y) * cells.count + c];
    EACH(a, corners) EACH(x, axes) flux[a][x] = dot(axes, tensor[x], hat[a]);
    add_symmetric(corners, axes, hat, flux, slots, entries);
  }
}

/* ∫ ∇v · tensor ∇u, for the lower triangle of a tensor in each cell */
void stiffness(const Cells *cells, const double *tensors, const int32_t *slots, double *entries)
{
  SIZED(stiffness_as, tensors, slots, entries)
}

INLINE void conduction_as(int corners, int axes, Cells cells, const double *factors,
                          const int32_t *slots, double *entries)
{
  for (int64_t c = 0; c < cells.count; ++c, slots += corners * corners) {
    double hat[4][3], flux[4][3], factor = 0;
    hats(corners, axes, cells, c, hat);
    EACH(a, corners) factor += factors[cells.vertices[c * corners + a]];
    factor *= cells.volumes[c] * (1.0 / corners);
    EACH(a, corners) EACH(x, axes) flux[a][x] = factor * hat[a][x];
    add_symmetric(corners, axes, hat, flux, slots, entries);
  }
}

/* ∫ factor ∇v · ∇u, for a factor at each node */
void conduction(const Cells *cells, const double *factors, const int32_t *slots, double *entries)
{
  SIZED(conduction_as, factors, slots, entries)
}

INLINE void drift_as(int corners, int axes, Cells cells, const double *factors,
                     const double *guide, double flat, const int32_t *slots,
                     double *restrict entries)
{
  for (int64_t c = 0; c < cells.count; ++c, slots += corners * corners) {
    double hat[4][3], slope[3], factor[4];
    hats(corners, axes, cells, c, hat);
    slope_of(corners, axes, cells, c, guide, slope);
    double size = cells.volumes[c] / (corners * sqrt(dot(axes, slope, slope) + flat * flat));
    EACH(b, corners) factor[b] = size * factors[cells.vertices[c * corners + b]];
    EACH(a, corners) {
      double along = dot(axes, slope, hat[a]);
      EACH(b, corners) entries[slots[a * corners + b]] += along * factor[b];
    }
  }
}

/* ∫ factor u n · ∇v by the rule of the vertices, where n points up the slope of `guide` */
void drift(const Cells *cells, const double *factors, const double *guide, const double *flat,
           const int32_t *slots, double *entries)
{
  SIZED(drift_as, factors, guide, *flat, slots, entries)
}

/* With w = −K_ij of a cell, the sum of w |e|² over its edges is its volume times its dimension. */
INLINE void shapes_as(int corners, int axes, Cells cells, const double *points, double *shares,
                      double *obtuseness, double *spacings)
{
  for (int64_t c = 0; c < cells.count; ++c, shares += corners) {
    Cells one = {1, corners, axes, 0, cells.vertices + c * corners};
    double slopes[9], volume, hat[4][3], part[4] = {0}, sum = 0, negative = 0, sizes[2] = {0};
    measure_as(corners, axes, one, points, slopes, &volume);
    one.slopes = slopes;
    hats(corners, axes, one, 0, hat);
    EACH(a, corners) EACH(b, a) {
      double edge[3];
      EACH(x, axes)
        edge[x] = points[3 * (int64_t)one.vertices[a] + x] - points[3 * (int64_t)one.vertices[b] + x];
      double square = dot(axes, edge, edge), term = -dot(axes, hat[a], hat[b]) * square;
      part[a] += term, part[b] += term;
      negative -= term < 0 ? term : 0;
      sizes[0] += term > 0 ? term : 0;
      sizes[1] += term > 0 ? term * square * square : 0;
    }
    /* A vertex whose only cell is obtuse still needs a mass. */
    EACH(a, corners) sum += part[a] = part[a] > 0.05 ? part[a] : 0.05;
    EACH(a, corners) shares[a] = volume * part[a] / sum;
    obtuseness[c] = negative, spacings[c] = sqrt(sqrt(sizes[1] / sizes[0]));
  }
}

void shapes(const Cells *cells, const double *points, double *shares, double *obtuseness,
            double *spacings)
{
  SIZED(shapes_as, points, shares, obtuseness, spacings)
}

typedef struct {
  int32_t near, far, next; /* its ends, and the next edge with that near end */
  double entry;
} Edge;

INLINE void edges_as(int corners, int axes, Cells cells, const double *points, const int32_t *ends,
                     const double *factors, int32_t *firsts, int64_t room, Edge *edges, int64_t *size)
{
  for (int64_t c = 0; c < cells.count && *size + 6 <= room; ++c, ends += corners) {
    Cells one = {1, corners, axes, 0, cells.vertices + c * corners};
    double slopes[9], volume, hat[4][3];
    measure_as(corners, axes, one, points, slopes, &volume);
    one.slopes = slopes, volume *= factors ? factors[c] : 1;
    hats(corners, axes, one, 0, hat);
    EACH(a, corners) EACH(b, a) {
      double entry = dot(axes, hat[a], hat[b]);
      if (entry * entry < 1e-30 * dot(axes, hat[a], hat[a]) * dot(axes, hat[b], hat[b]))
        continue;
      int32_t near = ends[a] < ends[b] ? ends[a] : ends[b], far = ends[a] ^ ends[b] ^ near;
      int32_t at = firsts[near];
      while (at >= 0 && edges[at].far != far)
        at = edges[at].next;
      if (at < 0)
        edges[at = (*size)++] = (Edge){near, far, firsts[near]}, firsts[near] = at;
      edges[at].entry += volume * entry;
    }
  }
}

/* ∫ factor ∇v · ∇u on each edge, but for those that face a right angle in all cells. `ends` numbers
   the corners of each cell, and `firsts` has -1 for each such number. Returns how many edges there
   are, or -1 if there is no room for them. */
int64_t edges(const Cells *cells, const double *points, const int32_t *ends, const double *factors,
              int32_t *firsts, int64_t room, Edge *found)
{
  int64_t size = 0;
  SIZED(edges_as, points, ends, factors, firsts, room, found, &size)
  return size + 6 <= room ? size : -1;
}
