/* The corrected gradient energy, cell by cell. This follows cells.c, and `added` gives the terms of
   edges.py. A cell's energy is `weight` times that of its edges, where the weight has ε² and a(n)². */

typedef struct {
  const double *strengths;
  const double *laws; /* β, the most, the middle between the wells, and the cubic term of ψ */
  int64_t first, end; /* the cells of one medium */
} Medium;

#define EDGES(a, b) EACH(a, corners) EACH(b, a)

INLINE double straightened(const double *law, double phi)
{
  double s = phi - law[2];
  return s + law[3] * s * s * s;
}

INLINE void slopes_as(int corners, int axes, Cells cells, Medium m, const double *phi,
                      double *restrict out)
{
  for (int64_t c = m.first; c < m.end; ++c) {
    const int32_t *at = cells.vertices + c * corners;
    const double *slopes = cells.slopes + c * (corners - 1) * axes;
    double slope[3] = {0}, own = straightened(m.laws, phi[at[0]]);
    EACH(a, corners - 1) {
      double rise = straightened(m.laws, phi[at[a + 1]]) - own;
      EACH(x, axes) slope[x] += rise * slopes[a * axes + x];
    }
    EACH(x, axes) out[x * cells.count + c] = slope[x];
  }
}

/* ∇ψ, which gives the normal. */
void slopes(const Cells *cells, const Medium *medium, const double *phi, double *out)
{
  SIZED(slopes_as, *medium, phi, out)
}

/* What the anisotropy's graphs give in each cell. They are null if there is none. */
typedef struct { const double *weights, *slopes, *fluxes, *tensors; } Shape;

/* Adds the derivative to `out`, and the energy of this rank's corners to `numbers[0]`. With
   `entries`, it adds a stand-in for the Hessian to those: the plain one, and that of the added
   energy. `numbers[1]` is a `Slope` of edges.py. */
INLINE void assemble_as(int corners, int axes, Cells cells, Medium m, Shape shape, int64_t rows,
                        const double *phi, const int32_t *slots, double *restrict entries,
                        double *restrict out, double *numbers)
{
  const double beta = m.laws[0], most = m.laws[1];
  const double bound = added(most, most, beta).stiffness;
  const int kind = numbers[1];
  long double total = 0;
  for (int64_t c = m.first; c < m.end; ++c) {
    const int32_t *at = cells.vertices + c * corners;
    double hat[4][3], u[4], pull[4] = {0}, matrix[4][4] = {{0}}, energy = 0;
    const double volume = cells.volumes[c], weight = shape.weights[c], strength = m.strengths[c];
    int owned = 0;
    hats(corners, axes, cells, c, hat);
    EACH(a, corners) u[a] = phi[at[a]], owned += at[a] < rows;
    EDGES(a, b) {
      double w = -volume * dot(axes, hat[a], hat[b]), d = u[a] - u[b];
      Added more = added(d, d < -most ? -most : d < most ? d : most, beta);
      double flow = weight * w * (d + strength * more.pull);
      energy += w * (0.5 * d * d + strength * more.energy);
      pull[a] += flow, pull[b] -= flow;
      double stiffness = kind == 2 ? (w > 0 ? bound : 0) : kind ? more.secant : more.stiffness;
      matrix[a][b] = -weight * w * (strength * stiffness + !shape.tensors);
    }
    if (shape.tensors) { /* the normal turns */
      double slope[3], turn[3], tensor[3][3], flux[3];
      EACH(x, axes) slope[x] = shape.slopes[x * cells.count + c];
      double square = dot(axes, slope, slope), share = square > 1e-280 ? 2 * energy / square : 0;
      EACH(x, axes) turn[x] = share * (shape.fluxes[x * cells.count + c] - weight * slope[x]);
      EACH(a, corners) {
        double s = u[a] - m.laws[2];
        pull[a] += dot(axes, turn, hat[a]) * (1 + 3 * m.laws[3] * s * s);
      }
      if (entries) {
        EACH(x, axes) EACH(y, x + 1)
          tensor[x][y] = tensor[y][x] = volume * shape.tensors[(x * (x + 1) / 2 + y) * cells.count + c];
        EACH(a, corners) {
          EACH(x, axes) flux[x] = dot(axes, tensor[x], hat[a]);
          EACH(b, a) matrix[a][b] += dot(axes, flux, hat[b]);
        }
      }
    }
    total += weight * energy * owned;
    EACH(a, corners) out[at[a]] += pull[a];
    if (entries) {
      const int32_t *slot = slots + c * corners * corners;
      EDGES(a, b) {
        entries[slot[a * corners + b]] += matrix[a][b], matrix[a][a] -= matrix[a][b];
        entries[slot[b * corners + a]] += matrix[a][b], matrix[b][b] -= matrix[a][b];
      }
      EACH(a, corners) entries[slot[a * corners + a]] += matrix[a][a];
    }
  }
  numbers[0] += total / corners;
}

void assemble(const Cells *cells, const Medium *medium, const Shape *shape, int64_t rows,
              const double *phi, const int32_t *slots, double *entries, double *out, double *numbers)
{
  if (entries)
    SIZED(assemble_as, *medium, *shape, rows, phi, slots, entries, out, numbers)
  else
    SIZED(assemble_as, *medium, *shape, rows, phi, 0, 0, out, numbers)
}
