/* The energy of the grains, and the sweeps that solve a step. docs/grains.md has the formulas.

   Every number is a vector, with a lane for each node of a batch. Energies are in units of the
   model's sigma. ALIKE says that all boundaries have the same energy and mobility, and STORED that
   there is a stored energy. */

typedef double vec __attribute__((vector_size(8 * LANES), aligned(8)));
typedef int64_t mask __attribute__((vector_size(8 * LANES), aligned(8)));

typedef struct {
  int64_t count;
  const Batch *batches;
  const int32_t *members, *links;
  const vec *weights, *masses;
  const vec *energies, *mobilities;   /* of each couple, unless ALIKE */
  const vec *stored, *old, *last, *earlier; /* in each slot; the last three are the levels */
  vec *new, *between;                 /* the iterate, and the fractions at which forces are taken */
  vec *rates, *errors;                /* of each batch: tau M sigma, and the squared error left */
  vec *headings, *cautions;           /* likewise: the last move, and a factor on the next */
  vec *scratch;
} Layout;

/* `strongest` is the largest jump in stored energy that a profile of unit energy withstands. */
typedef struct {
  double k, nu, beta, sextic, lambda, parting, drag, unit, strongest, energy, mobility;
} Constants;

#define UNROLLED _Pragma("GCC unroll 5")
#define EACH(a) UNROLLED for (int64_t a = 0; a < n; ++a)
#define BELOW(b, a) UNROLLED for (int64_t b = 0; b < a; ++b)
#define COUPLE(a, b) ((a) > (b) ? (a) * ((a) - 1) / 2 + (b) : (b) * ((b) - 1) / 2 + (a))
#define ALL(x) ((vec){0} + (x))
#define TRACE 1e-30
enum { SHORT = 5 };
/* With n known, the loops unroll and the arrays become registers. */
#define SIZED(call)                                                                                \
  switch (batch->n) {                                                                              \
  case 2: call(2); break;                                                                          \
  case 3: call(3); break;                                                                          \
  case 4: call(4); break;                                                                          \
  case 5: call(5); break;                                                                          \
  default: if (batch->n > SHORT) call(batch->n);                                                   \
  }

INLINE vec pick(mask is, vec yes, vec no) { return (vec)((is & (mask)yes) | (~is & (mask)no)); }
INLINE vec only(mask is, vec yes) { return (vec)(is & (mask)yes); }
INLINE vec larger(vec a, vec b) { return pick(a > b, a, b); }
INLINE vec smaller(vec a, vec b) { return pick(a < b, a, b); }
INLINE vec positive(vec a) { return only(a > 0, a); }
INLINE vec size_of(vec a) { return (vec)((mask)a & INT64_MAX); }

INLINE int any(mask is)
{
  typedef int8_t bytes __attribute__((vector_size(LANES)));
  bytes packed = __builtin_convertvector(is, bytes);
  uint64_t bits = 0;
  memcpy(&bits, &packed, LANES);
  return bits != 0;
}

INLINE vec root_of(vec a)
{
  for (int l = 0; l < LANES; ++l)
    a[l] = sqrt(a[l]);
  return a;
}

INLINE double sum_of(vec a)
{
  double sum = 0;
  for (int l = 0; l < LANES; ++l)
    sum += a[l];
  return sum;
}

INLINE vec gathered(const vec *values, const int32_t *places)
{
  const double *x = (const double *)values;
#if LANES == 8
  return (vec){x[places[0]], x[places[1]], x[places[2]], x[places[3]],
               x[places[4]], x[places[5]], x[places[6]], x[places[7]]};
#elif LANES == 4
  return (vec){x[places[0]], x[places[1]], x[places[2]], x[places[3]]};
#else
  return (vec){x[places[0]], x[places[1]]};
#endif
}

/* out_a = the sum over b of table_ab v_b. Without a table, all couples have 1. */
INLINE void times(int64_t n, const vec *table, const vec *v, vec *out)
{
  vec sum = {0};
  EACH(a) sum += v[a];
  EACH(a) out[a] = ALIKE ? sum - v[a] : ALL(0);
  if (!ALIKE)
    EACH(a) BELOW(b, a) out[a] += table[COUPLE(a, b)] * v[b], out[b] += table[COUPLE(a, b)] * v[a];
}

INLINE vec half_dot(int64_t n, const vec *u, const vec *v)
{
  vec sum = u[0] * v[0];
  EACH(a) if (a) sum += u[a] * v[a];
  return sum * 0.5;
}

typedef struct {
  vec energy, a, b, c; /* a density, and its slopes in three fractions */
} Term;

/* Where the root of the energy between b and c exceeds the sum of those by way of a, as between two
   twins of one parent, -Q(d) can be negative. This gives the excess the form (p_b d_c - p_c d_b)^2
   instead, and keeps the three from mixing. It vanishes unless all three are there. */
static Term wetting(const Layout *layout, const Batch *batch, const vec *values, int64_t a, int64_t b,
                    int64_t c, vec excess, double parting)
{
  const int32_t *links = layout->links + batch->link * LANES;
  const vec *p = values + batch->slot, x = parting * excess;
  Term sum = {x * p[a] * p[b] * p[c], x * p[b] * p[c], x * p[a] * p[c], x * p[a] * p[b]};
  for (int64_t e = 0; e < batch->degree; ++e, links += batch->n * LANES) {
    vec w = excess * layout->weights[batch->edge + e], qa = gathered(values, links + a * LANES);
    vec qb = gathered(values, links + b * LANES), qc = gathered(values, links + c * LANES);
    vec ab = qa * p[b] - qb * p[a], ac = qa * p[c] - qc * p[a], bc = qb * p[c] - qc * p[b];
    vec of_ab = w * (ac + bc), of_ac = w * (ab - bc), of_bc = w * (ab - ac);
    sum.energy += (w * ab * ac + bc * of_bc) / 2, sum.a -= qb * of_ab + qc * of_ac;
    sum.b += qa * of_ab - qc * of_bc, sum.c += qa * of_ac + qb * of_bc;
  }
  return sum;
}

/* Returns the energy of the boundaries for each volume, times 2Z. `mu` gets the slopes of the whole
   energy in the node's fractions, and `spring` its curvature by the edges alone. */
INLINE vec forces(int64_t n, const Layout *layout, const Constants c, const Batch *batch,
                  const vec *values, vec *roots, vec *mu, vec *spring)
{
  const vec *sigma = layout->energies + batch->couple, *p = values + batch->slot;
  const int32_t *links = layout->links + batch->link * LANES;
  vec d[n], dq[n], dr[n], edges = {0}, hardness = {0};
  if (!ALIKE)
    EACH(a) BELOW(b, a) roots[COUPLE(a, b)] = root_of(sigma[COUPLE(a, b)]);
  EACH(a) mu[a] = ALL(0);
  for (int64_t e = 0; e < batch->degree; ++e, links += n * LANES) {
    vec w = layout->weights[batch->edge + e];
    EACH(a) d[a] = p[a] - gathered(values, links + a * LANES);
    vec size = half_dot(n, d, d), more = 1 + c.sextic * size;
    hardness += w + 6 * c.beta * size_of(w) * size;
    if (ALIKE) { /* the differences add up to 0, so that -Q(d) = -R(d) = size */
      vec slope = w * (1 + c.beta * size * (3 * more - 1));
      EACH(a) mu[a] += slope * d[a];
      edges += w * size * (1 + c.beta * size * more);
      continue;
    }
    times(n, sigma, d, dq), times(n, roots, d, dr);
    vec q = half_dot(n, dq, d), r = half_dot(n, dr, d), wr = c.beta * w * r;
    vec of_r = 2 * wr * more, of_d = c.sextic * wr * r;
    EACH(a) mu[a] += of_r * dr[a] + of_d * d[a] - w * dq[a];
    edges += wr * r * more - w * q;
  }
  times(n, sigma, p, dq), times(n, roots, p, dr);
  vec q = half_dot(n, dq, p), r = half_dot(n, dr, p), density = c.k * (c.nu * q + r * r);
  EACH(a) mu[a] += c.k * (c.nu * dq[a] + 2 * r * dr[a]);
  EACH(a) EACH(b) BELOW(o, b) if (a != b && a != o) {
    vec x = ALL(c.k * c.lambda);
    if (!ALIKE) {
      vec gap = roots[COUPLE(a, b)] - roots[COUPLE(a, o)];
      vec way = roots[COUPLE(a, b)] + roots[COUPLE(a, o)], excess = sigma[COUPLE(b, o)] - way * way;
      x *= positive(sigma[COUPLE(b, o)] - gap * gap);
      if (any(excess > 0)) {
        Term found = wetting(layout, batch, values, a, b, o, positive(excess), c.k * c.parting);
        density += found.energy, mu[a] += found.a, mu[b] += found.b, mu[o] += found.c;
      }
    }
    vec once = x * p[a], twice = once * p[a], both = p[b] * p[o];
    density -= twice * both;
    mu[a] -= 2 * once * both, mu[b] -= twice * p[o], mu[o] -= twice * p[b];
  }
  *spring = hardness;
  return edges / 2 + density; /* each edge is met from both ends */
}

/* Moves the iterate at a batch's nodes towards the solution of the step, with their neighbours held.
   Only the lanes that are `due` change. */
INLINE void visit(int64_t n, const Layout *layout, const Constants c, const Batch *batch,
                  double theta, double boldness, mask due)
{
  int64_t number = batch - layout->batches, couples = n * (n - 1) / 2;
  const vec *old = layout->old + batch->slot, *p = layout->between + batch->slot;
  const vec *sigma = layout->energies + batch->couple, *mobility = layout->mobilities + batch->couple;
  vec *new = layout->new + batch->slot, few[2][SHORT * (SHORT - 1) / 2];
  vec *roots = n <= SHORT ? few[0] : layout->scratch, *gain = n <= SHORT ? few[1] : roots + couples;
  vec mu[n], guide[n], spring, firmness = ALL(1);
#define SIGMA(a, b) (ALIKE ? ALL(c.energy) : sigma[COUPLE(a, b)])
#define MOBILITY(a, b) (ALIKE ? ALL(c.mobility) : mobility[COUPLE(a, b)])
  forces(n, layout, c, batch, layout->between, roots, mu, &spring);
  EACH(a) guide[a] = mu[a] *= ALIKE ? c.energy : 1;

  /* A strong force would tear the profile, so the forces that hold it get a weight. */
  if (STORED) {
    const vec *stored = layout->stored + batch->slot;
    vec total = {0}, mean = {0};
    EACH(a) total += SHARE(p[a]), mean += SHARE(p[a]) * (stored[a] - stored[0]);
    EACH(a) BELOW(b, a) {
      vec needed = size_of(stored[a] - stored[b]) / (c.strongest * SIGMA(a, b));
      firmness = larger(firmness, only(MOBILITY(a, b) > 0, needed));
    }
    total = 1 / total, mean *= total;
    EACH(a) {
      vec push = c.unit * total * SHARE_SLOPE(p[a]) * (stored[a] - stored[0] - mean);
      guide[a] = firmness * mu[a] + push, mu[a] += push;
    }
  }

  /* A grain enters only if it is cheaper than all that are there, and one of those can give way. */
  mask is_there[n], is_in[n];
  vec best = ALL(INFINITY), count = {0}, largest = {0}, sums[3] = {0};
  EACH(a) {
    is_there[a] = old[a] + new[a] > 0;
    best = pick(is_there[a] & (guide[a] < best), guide[a], best), largest = larger(largest, p[a]);
    sums[2] += sums[1] * p[a], sums[1] += sums[0] * p[a], sums[0] += p[a];
  }
  EACH(a) {
    mask may_enter = ALIKE ? ALL(1) > 0 : ALL(1) < 0;
    EACH(b) if (!ALIKE && b != a) may_enter |= is_there[b] & (MOBILITY(a, b) > 0);
    is_in[a] = is_there[a] | (may_enter & (guide[a] < best)), count += only(is_in[a], ALL(1));
  }

  /* The length of the move is that of SOR, from a bound on the rates' response to the fractions. */
  vec rate = layout->rates[number], share = 1 / count, response = ALL(c.energy * c.mobility);
  if (n > 2)
    rate /= 1 + c.drag * sums[2];
  if (!ALIKE) {
    vec trace = {0}, most = {0};
    EACH(a) BELOW(b, a) {
      vec own = only(is_in[a] & is_in[b], MOBILITY(a, b) * SIGMA(a, b));
      trace += own, most = larger(most, own);
    }
    response = 2 * share * smaller(trace, (count - 1) * most);
  }
  response *= theta * rate * firmness;
  vec well = c.k * (1 - c.nu - 6 * largest * (1 - largest));
  vec diagonal = 1 + response * larger(spring + well, 0.5 * spring + 0.25 * c.k);
  vec coupling = smaller(1 + response * positive(spring), ALL(800) /* omega < 1.95 */);
  vec root = root_of(2 * coupling - 1);
  vec alpha = smaller(ALL(1), (boldness > 1 ? 2 * coupling : boldness * (coupling + root)) / ((coupling + root) * diagonal));

  if (!ALIKE && n > 2)
    alpha *= layout->cautions[number];
  vec from[n], scale = alpha * rate * share;
  EACH(a) from[a] = new[a] + alpha * (old[a] - new[a]);
  EACH(a) BELOW(b, a) {
    vec drive = guide[b] - guide[a];
    if (STORED) { /* Nothing may flow against the true force, or the energy could rise. */
      vec limit = firmness * (mu[b] - mu[a]);
      drive = larger(smaller(drive, positive(limit)), -positive(-limit));
    }
    gain[COUPLE(a, b)] = only(is_in[a] & is_in[b], scale * MOBILITY(a, b) * drive);
  }

  /* A grain that runs out counts less in the number that share the flows. */
#define GAIN(a, b) ((a) > (b) ? gain[COUPLE(a, b)] : -gain[COUPLE(a, b)])
  if (n > 2) {
    vec taking = {0};
    EACH(a) {
      vec has = from[a], gives = {0};
      EACH(b) if (b != a) has += positive(GAIN(a, b)), gives += positive(-GAIN(a, b));
      taking += pick(gives > has, has / gives, only(is_in[a], ALL(1)));
    }
    taking = count / larger(taking, smaller(count, ALL(2)));
    EACH(a) BELOW(b, a) gain[COUPLE(a, b)] *= taking;
  }

  /* It gives less, in proportion. All flows go downhill, so n - 1 passes do. */
  if (n == 2)
    gain[0] = larger(smaller(gain[0], from[0]), -from[1]);
  for (int64_t pass = 1, again = n > 2; again && pass < n; ++pass) {
    again = 0;
    EACH(a) {
      vec has = from[a], gives = {0};
      EACH(b) if (b != a) has += positive(GAIN(a, b)), gives += positive(-GAIN(a, b));
      mask runs_out = gives > has * (1 + 1e-15);
      if (!any(runs_out))
        continue;
      vec part = pick(runs_out, has / gives, ALL(1));
      EACH(b) if (b != a) gain[COUPLE(a, b)] *= pick(GAIN(a, b) < 0, part, ALL(1));
      again = 1;
    }
  }

  vec moved = {0}, heading = {0};
  EACH(a) {
    EACH(b) if (b != a) from[a] += GAIN(a, b);
    /* A grain that has entered stays for the step, with a trace, or the sweeps could cycle. */
    vec value = pick(due, larger(from[a], only(is_in[a], ALL(TRACE))), new[a]);
    moved += (value - new[a]) * (value - new[a]), heading += (value - new[a]) * (a * a + a * 0.618);
    new[a] = value, layout->between[batch->slot + a] = old[a] + theta * (value - old[a]);
  }
  /* The bound can be too small at a junction. There, moves that go to and fro are shortened. */
  if (!ALIKE && n > 2) {
    vec caution = layout->cautions[number], before = layout->headings[number];
    /* Rounding must not decide it, or the ranks would matter. */
    mask turns = (heading * before < 0) & (smaller(size_of(heading), size_of(before)) > 1e-12);
    turns &= ((caution < 1) | (size_of(heading) > 0.8 * size_of(before)));
    layout->cautions[number] = pick(due & turns, 0.4 * caution, caution);
    layout->headings[number] = pick(due, heading, before);
  }
  vec left = moved * coupling * coupling / (2 * coupling - 1);
  layout->errors[number] = pick(due, left, layout->errors[number]);
}

/* One sweep over some batches, at the nodes whose squared error was at least numbers[2]. Adds the
   integrals of that error and of the squared change to `sums`. */
void sweep(const Layout *layout, const Constants *c, const double *numbers, int64_t first,
           int64_t end, double *sums)
{
  vec error = {0};
  for (int64_t k = first; k < end; ++k) {
    const Batch *batch = layout->batches + k;
    mask due = layout->errors[k] >= numbers[2];
#define VISIT(n) visit(n, layout, *c, batch, numbers[0], numbers[1], due)
    if (any(due))
      SIZED(VISIT)
    error += layout->masses[k] * layout->errors[k];
  }
  sums[0] += sum_of(error);
}

/* The change of a slot by the polynomial through the levels, within the bounds. */
INLINE vec foreseen(const Layout *layout, int64_t slot, const double *weights)
{
  vec old = layout->old[slot], last = layout->last[slot];
  vec change = weights[0] * (old - last) + weights[1] * (last - layout->earlier[slot]);
  return larger(smaller(change, 1 - old), -old);
}

/* Starts a step from `new`, or with weights from the extrapolated levels. Gains and losses are cut
   to match, so that a grain that stands still is left exactly as it is. `numbers` are theta and
   tau. Without `rates`, all nodes have 1. */
void start(const Layout *layout, const double *numbers, const double *rates, const double *weights)
{
  for (int64_t k = 0; k < layout->count; ++k) {
    int64_t first = layout->batches[k].slot, end = first + layout->batches[k].n;
    vec gains = ALL(1e-300), losses = gains, *new = layout->new;
    for (int64_t s = first; weights && s < end; ++s)
      new[s] = foreseen(layout, s, weights), gains += positive(new[s]), losses += positive(-new[s]);
    vec both = smaller(gains, losses);
    gains = both / gains, losses = both / losses;
    for (int64_t s = first; s < end; ++s) {
      if (weights)
        new[s] = layout->old[s] + new[s] * pick(new[s] > 0, gains, losses);
      layout->between[s] = layout->old[s] + numbers[0] * (new[s] - layout->old[s]);
    }
    for (int l = 0; l < LANES; ++l) {
      int32_t i = layout->members[k * LANES + l];
      layout->rates[k][l] = i < 0 ? 0 : numbers[1] * (rates ? rates[i] : 1);
    }
    layout->errors[k] = layout->headings[k] = ALL(0), layout->cautions[k] = ALL(1);
  }
}

/* Makes the new fractions add up to 1. The largest takes up the rounding. */
void finish(const Layout *layout)
{
  for (const Batch *batch = layout->batches; batch < layout->batches + layout->count; ++batch) {
    vec *new = layout->new + batch->slot, largest = {0}, rest = {0};
    for (int64_t a = 0; a < batch->n; ++a)
      new[a] = only(new[a] > 1e-14, new[a]), rest += smaller(largest, new[a]), largest = larger(largest, new[a]);
    for (int64_t a = 0; a < batch->n; ++a) {
      mask is_it = new[a] == largest;
      new[a] = pick(is_it, positive(1 - rest), new[a]), largest = pick(is_it, ALL(-1), largest);
    }
  }
}

/* The integrals of 1 - sum p^2, of the squared change, and of its squared gap to the foreseen one. */
void compare(const Layout *layout, const double *weights, double *sums)
{
  vec found[3] = {0};
  for (int64_t k = 0; k < layout->count; ++k)
    for (int64_t s = layout->batches[k].slot; s < layout->batches[k + 1].slot; ++s) {
      vec old = layout->old[s], change = layout->new[s] - old, mass = layout->masses[k];
      vec gap = change - foreseen(layout, s, weights);
      found[0] += mass * old * (1 - old), found[1] += mass * change * change, found[2] += mass * gap * gap;
    }
  for (int k = 0; k < 3; ++k)
    sums[k] = sum_of(found[k]);
}

INLINE vec density(int64_t n, const Layout *layout, const Constants c, const Batch *batch)
{
  vec few[SHORT * (SHORT - 1) / 2], mu[n], spring;
  return forces(n, layout, c, batch, layout->old, n <= SHORT ? few : layout->scratch, mu, &spring);
}

/* That of the boundaries at the level `old`. The sum is compensated, as steps may gain very little. */
void energy(const Layout *layout, const Constants *c, double *out)
{
  vec sum = {0}, lost = {0}, found = {0};
  for (int64_t k = 0; k < layout->count; ++k) {
    const Batch *batch = layout->batches + k;
#define DENSITY(n) found = density(n, layout, *c, batch)
    SIZED(DENSITY)
    vec term = layout->masses[k] * found - lost, next = sum + term;
    lost = (next - sum) - term, sum = next;
  }
  *out = sum_of(sum) * (ALIKE ? c->energy : 1) / c->unit;
}
