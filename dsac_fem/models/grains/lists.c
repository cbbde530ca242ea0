/* Passes over the lists of grains, in the order of the nodes. */

/* Gives each node the first colour that no neighbour with a lower name has. `waits` counts the
   neighbours that it still waits for. Returns how many nodes are left waiting for ghosts. */
int64_t colour(const Graph *graph, const int64_t *names, int32_t *colours, int32_t *waits,
               int32_t *queue)
{
  int64_t size = 0, left = 0;
#define EDGES(e, i) for (int64_t e = graph->starts[i]; e < graph->starts[i + 1]; ++e)
  for (int64_t i = 0; i < graph->nodes; ++i)
    if (colours[i] < 0) {
      waits[i] = 0, ++left;
      EDGES(e, i) waits[i] += names[graph->neighbours[e]] < names[i] && colours[graph->neighbours[e]] < 0;
      if (!waits[i])
        queue[size++] = i;
    }
  for (int64_t k = 0; k < size; ++k) {
    int64_t i = queue[k], degree = graph->starts[i + 1] - graph->starts[i];
    char is_taken[degree + 1];
    memset(is_taken, 0, degree + 1);
    EDGES(e, i) {
      int32_t j = graph->neighbours[e];
      if (names[j] < names[i] && colours[j] >= 0 && colours[j] < degree)
        is_taken[colours[j]] = 1;
      else if (names[j] > names[i] && j < graph->nodes && !--waits[j])
        queue[size++] = j;
    }
    colours[i] = (char *)memchr(is_taken, 0, degree + 1) - is_taken;
  }
  return left - size;
}

INLINE double value_at(const Lists *lists, const double *values, int64_t node, int32_t grain)
{
  int64_t first = lists->starts[node], count = lists->starts[node + 1] - first;
  int64_t at = place_in(lists->grains + first, count, grain);
  return values[first + (at < count ? at : 0)] * (at < count);
}

/* Marks the nodes at which a grain has come or gone since `before`, and their neighbours. */
void mark_changes(const Graph *graph, const Lists *lists, const double *values, const double *before,
                  int8_t *is_stale)
{
  for (int64_t k = 0, i = 0; k < lists->starts[graph->nodes]; ++k)
    if ((values[k] > 0) != (before[k] > 0)) {
      while (lists->starts[i + 1] <= k)
        ++i;
      is_stale[i] = 1;
      EDGES(e, i) is_stale[graph->neighbours[e]] = 1;
    }
}

/* Lists at each stale node the grains with a positive value there or at a neighbour. The other nodes
   keep their lists. `sources` gets the old entry of the grains that are positive at the node itself,
   and -1 for the rest. Returns the number of entries, or -1 if there is no room for them. `met_at`
   has -1 for each grain.

   A grain that a node did not list has been kept out of it. `held` gets the sum of its neighbours'
   pull beyond `threshold`, times the node's rate. Without `rates`, it gets nothing. */
int64_t ring(const Graph *graph, const Lists *old, const double *values, const int8_t *is_stale,
             int32_t *met_at, int64_t room, Lists *new, int32_t *sources, const double *threshold,
             const double *rates, double *held)
{
  const int64_t *starts = old->starts;
  const int32_t *grains = old->grains;
  int64_t size = 0;
  for (int64_t from = 0, i;; from = i + 1) {
    const int8_t *next = memchr(is_stale + from, 1, graph->nodes - from);
    int64_t shift = size - starts[from];
    i = next ? next - is_stale : graph->nodes;
    if (starts[i + !!next] + shift >= room)
      return -1;
    for (int64_t j = from; j <= i; ++j)
      new->starts[j] = starts[j] + shift;
    for (int64_t k = starts[from], end = starts[i]; k < end; ++k)
      new->grains[k + shift] = grains[k], sources[k + shift] = k | -(int32_t)!(values[k] > 0);
    int64_t first = size = starts[i] + shift, strangers = 0;
    if (!next)
      return size;

    EDGES(e, i)
      for (int64_t k = starts[graph->neighbours[e]]; k < starts[graph->neighbours[e] + 1]; ++k) {
        int is_there = values[k] > 0, is_met = met_at[grains[k]] == i;
        met_at[grains[k]] = is_there ? i : met_at[grains[k]], strangers += is_there & !is_met;
      }
    for (int64_t k = starts[i]; k < starts[i + 1]; ++k) {
      int is_there = values[k] > 0, is_met = met_at[grains[k]] == i;
      new->grains[size] = grains[k], sources[size] = is_there ? k : -1;
      size += is_there | is_met, strangers -= is_met, met_at[grains[k]] = -1;
    }
    for (int64_t e = graph->starts[i]; strangers; ++e)
      for (int64_t k = starts[graph->neighbours[e]]; k < starts[graph->neighbours[e] + 1]; ++k) {
        if (met_at[grains[k]] != i)
          continue;
        if (size + 1 >= room)
          return -1;
        int64_t at = size++;
        for (; at > first && new->grains[at - 1] > grains[k]; --at)
          new->grains[at] = new->grains[at - 1], sources[at] = sources[at - 1];
        new->grains[at] = grains[k], sources[at] = met_at[grains[k]] = -1, --strangers;
        if (!rates)
          continue;
        double pull = -*threshold * graph->mass[i];
        EDGES(f, i) pull += graph->weights[f] * value_at(old, values, graph->neighbours[f], grains[k]);
        *held += rates[i] * fmax(pull, 0);
      }
  }
}

/* out[k] = values[sources[k]], or 0 where there is no source. */
void take(int64_t size, const int32_t *sources, const double *values, double *out)
{
  static const double zero = 0;
  for (int64_t k = 0; k < size; ++k)
    out[k] = *(sources[k] < 0 ? &zero : values + sources[k]);
}

void put(int64_t size, const int32_t *places, const double *values, double *out)
{
  for (int64_t k = 0; k < size; ++k)
    out[places[k]] = values[k];
}

/* At each node, the sum of the squared fractions, and the largest one's grain. For each grain, its
   size and the number of nodes at which it is the largest. */
void survey(int64_t nodes, const double *mass, const Lists *lists, const double *values,
            double *squares, int32_t *owners, double *counts)
{
  for (int64_t i = 0; i < nodes; ++i) {
    double sum = 0, largest = -1;
    int32_t owner = 0;
    for (int64_t k = lists->starts[i]; k < lists->starts[i + 1]; ++k) {
      sum += values[k] * values[k], counts[2 * lists->grains[k]] += mass[i] * values[k];
      int is_larger = values[k] > largest + 1e-9; /* so that rounding does not settle a tie */
      owner = is_larger ? lists->grains[k] : owner, largest = is_larger ? values[k] : largest;
    }
    squares[i] = sum, owners[i] = owner, counts[2 * owner + 1] += 1;
  }
}

/* At each node, the mean of the energies that its entries store. */
void stored_density(int64_t nodes, const Lists *lists, const double *values, const double *stored,
                    double *out)
{
  for (int64_t i = 0; i < nodes; ++i) {
    double sum = 0, total = 0;
    for (int64_t k = lists->starts[i]; k < lists->starts[i + 1]; ++k)
      sum += SHARE(values[k]) * stored[k], total += SHARE(values[k]);
    out[i] = sum / total;
  }
}

/* One pass towards |grad d| = 1, for the distance d from each grain. `values` are a constant less d,
   and 0 beyond that. The upwind square of the gradient at a node is the sum over its edges of
   -K (d - d_other)^2 / m, for the other ends that are nearer. Entries that are not `is_fixed` move
   if they come nearer by more than `least`. Returns how many nodes have moved, and marks them. */
int64_t nearer(const Graph *graph, const Lists *lists, const double *values, const double *is_fixed,
               const double *least, const int8_t *had_moved, int8_t *has_moved, double *out)
{
  int64_t count = 0;
  for (int64_t i = 0; i < graph->nodes; ++i) {
    int is_due = has_moved[i] = 0;
    EDGES(e, i) is_due |= had_moved[graph->neighbours[e]];
    for (int64_t k = lists->starts[i]; is_due && k < lists->starts[i + 1]; ++k) {
      if (is_fixed[k])
        continue;
      int64_t used = 0, degree = graph->starts[i + 1] - graph->starts[i];
      double near[degree + 1], w[degree + 1], found = 0, a = 0, b = 0, c = -graph->mass[i];
      EDGES(e, i) {
        double other = value_at(lists, values, graph->neighbours[e], lists->grains[k]);
        if (graph->weights[e] > 0 && other > values[k]) {
          int64_t at = used++;
          for (; at && near[at - 1] < other; --at)
            near[at] = near[at - 1], w[at] = w[at - 1];
          near[at] = other, w[at] = graph->weights[e];
        }
      }
      for (int64_t e = 0; e < used && near[e] > found; ++e) {
        double gap = near[0] - near[e];
        a += w[e], b += w[e] * gap, c += w[e] * gap * gap;
        found = near[0] - (b + sqrt(fmax(b * b - a * c, 0))) / a;
      }
      if (found > values[k] + *least)
        out[k] = found, has_moved[i] = 1;
    }
    count += has_moved[i];
  }
  return count;
}

/* The nearest seed to each point, found by walking from that of the point before. `others` has the
   `count` nearest seeds to each seed, and `gaps` their squared distances. Gives -1 where those are
   too few to tell. */
void nearest(int64_t size, const double *points, const double *seeds, int64_t count,
             const int64_t *others, const double *gaps, int64_t *found)
{
#define SQUARE(x) ((x) * (x))
#define GAP(s) (SQUARE(p[0] - seeds[3 * (s)]) + SQUARE(p[1] - seeds[3 * (s) + 1]) + SQUARE(p[2] - seeds[3 * (s) + 2]))
  for (int64_t i = 0, seed = 0; i < size; ++i) {
    const double *p = points + 3 * i;
    double own = GAP(seed);
    int64_t k = 0;
    while (k < count && gaps[seed * count + k] <= 4 * own) {
      int64_t other = others[seed * count + k++];
      double gap = GAP(other);
      if (gap < own || (gap == own && other < seed))
        seed = other, own = gap, k = 0;
    }
    found[i] = k < count ? seed : -1;
  }
}
