/* The corrected gradient energy, by the rows of a matrix in the layout of sliced.c. Each edge is met
   from both ends. `added` gives the terms of edges.py. */

typedef struct {
  int64_t rows;
  const Span *spans;
  const int32_t *columns;
  const double *plain, *strong; /* −w: of K, and of the added energy */
  /* The entries whose columns are another rank's. */
  int64_t rim;
  const int64_t *rim_rows, *rim_columns;
  const double *rim_plain, *rim_strong;
} Edges;

#define INLINE static inline __attribute__((always_inline))
#define LANE _Pragma("omp simd") for (int l = 0; l < LANES; ++l)

/* The last slice may reach past the end of an array. */
INLINE void take(const double *from, int64_t count, double to[LANES])
{
  if (count >= LANES)
    LANE to[l] = from[l];
  else
    for (int l = 0; l < LANES; ++l)
      to[l] = from[l < count ? l : 0];
}

INLINE void put(const double from[LANES], int64_t count, double *to)
{
  if (count >= LANES)
    LANE to[l] = from[l];
  else
    for (int l = 0; l < count; ++l)
      to[l] = from[l];
}

INLINE void differences(const double *x, const int32_t *columns, int64_t is_straight,
                        const double own[LANES], double d[LANES])
{
  Four low = is_straight ? LOAD(x + columns[0]) : GATHER(x, columns);
  Four high = is_straight ? LOAD(x + columns[0] + 4) : GATHER(x, columns + 4);
  *(Four *)d = low - LOAD(own), *(Four *)(d + 4) = high - LOAD(own + 4);
}

/* The derivative of the energy at x. The energy of these rows goes into `numbers[2]`. */
void force(const Edges *edges, double *numbers, const double *x, const double *ghosts,
           double *restrict out)
{
  const Edges e = *edges;
  const double beta = numbers[0], most = numbers[1];
  long double total = 0;
  double energy[LANES] = {0};
  for (int64_t first = 0; first < e.rows; first += LANES) {
    const Span span = e.spans[first / LANES];
    double own[LANES], d[LANES], sum[LANES] = {0};
    take(x + first, e.rows - first, own);
    for (int64_t k = span.begin; k < span.end; k += LANES) {
      differences(x + first, e.columns + k, span.straight, own, d);
      LANE {
        Added a = added(d[l], beta, most);
        double flow = e.plain[k + l] * d[l];
        sum[l] += flow + e.strong[k + l] * a.pull;
        energy[l] -= 0.5 * flow * d[l] + e.strong[k + l] * a.energy;
      }
    }
    put(sum, e.rows - first, out + first);
    if (first % 1024 == 0 || first + LANES >= e.rows) /* a long sum would round one way */
      for (int l = 0; l < LANES; ++l)
        total += energy[l], energy[l] = 0;
  }
  for (int64_t k = 0; k < e.rim; ++k) {
    double d = ghosts[e.rim_columns[k]] - x[e.rim_rows[k]], flow = e.rim_plain[k] * d;
    Added a = added(d, beta, most);
    out[e.rim_rows[k]] += flow + e.rim_strong[k] * a.pull;
    total -= 0.5 * flow * d + e.rim_strong[k] * a.energy;
  }
  numbers[2] = total / 2;
}

/* The Hessian at x + lead (x − before): its entries, slice after slice, and its diagonal. `out` gets
   the derivative there, carried back to x by that Hessian. `kind` is a `Slope` of edges.py. */
INLINE void linearise_as(const Edges e, double beta, double most, double lead, int kind,
                         const double *x, const double *before, const double *ghosts,
                         const double *ghosts_before, double *restrict values,
                         double *restrict rim_values, double *restrict diagonal,
                         double *restrict out)
{
  const double bound = added(most, beta, most).stiffness;
#define EDGE(plain, strong, d, was, entry, sum, own_entry)                                        \
  {                                                                                               \
    double ahead = lead * (d - (was));                                                            \
    Added a = added(d + ahead, beta, most);                                                       \
    double stiffness = kind == 2 ? (strong < 0 ? bound : 0) : kind ? a.secant : a.stiffness;       \
    double value = plain + strong * stiffness;                                                    \
    sum += plain * d + strong * (a.pull - stiffness * ahead);                                 \
    entry = value, own_entry -= value;                                                            \
  }
  for (int64_t first = 0; first < e.rows; first += LANES) {
    const Span span = e.spans[first / LANES];
    double own[LANES], old[LANES], d[LANES], was[LANES], sum[LANES] = {0}, middle[LANES] = {0};
    take(x + first, e.rows - first, own), take(before + first, e.rows - first, old);
    for (int64_t k = span.begin; k < span.end; k += LANES, values += LANES) {
      differences(x + first, e.columns + k, span.straight, own, d);
      differences(before + first, e.columns + k, span.straight, old, was);
      LANE EDGE(e.plain[k + l], e.strong[k + l], d[l], was[l], values[l], sum[l], middle[l])
    }
    put(sum, e.rows - first, out + first), put(middle, e.rows - first, diagonal + first);
  }
  for (int64_t k = 0; k < e.rim; ++k) {
    int64_t i = e.rim_rows[k], j = e.rim_columns[k];
    double d = ghosts[j] - x[i], was = ghosts_before[j] - before[i];
    EDGE(e.rim_plain[k], e.rim_strong[k], d, was, rim_values[k], out[i], diagonal[i])
  }
}

/* `numbers` are β, the most, the lead, and the kind. */
void linearise(const Edges *edges, const double *numbers, const double *x, const double *before,
               const double *ghosts, const double *ghosts_before, double *values,
               double *rim_values, double *diagonal, double *out)
{
#define WITH(kind)                                                                                \
  linearise_as(*edges, numbers[0], numbers[1], numbers[2], kind, x, before, ghosts,              \
               ghosts_before, values, rim_values, diagonal, out)
  if (numbers[3] == 2)
    WITH(2);
  else if (numbers[3])
    WITH(1);
  else
    WITH(0);
}
