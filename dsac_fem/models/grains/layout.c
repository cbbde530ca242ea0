/* From the lists of grains to the batches that sweeps.c works on. */

int64_t lanes(void) { return LANES; }

/* Deals the nodes that list several grains into batches, a colour at a time. `order` has the nodes
   by colour, and `bounds` says where each colour begins in it. `firsts` gets the same for the
   batches, and `places` the slot of each entry. One more batch follows, whose offsets are the sizes
   of the arrays. `open` has room for two numbers for each length of a list. */
int64_t plan(const Graph *graph, const Lists *lists, int64_t colours, const int64_t *bounds,
             const int32_t *order, int64_t longest, int64_t *open, Batch *batches, int64_t *firsts,
             int32_t *members, int32_t *places)
{
  int64_t count = 0, slot = 1, *filled = open + longest + 1;
  for (int64_t c = 0; c < colours; ++c) {
    firsts[c] = count;
    for (int64_t n = 0; n <= longest; ++n)
      filled[n] = LANES;
    for (int64_t k = bounds[c]; k < bounds[c + 1]; ++k) {
      int64_t i = order[k], first = lists->starts[i], n = lists->starts[i + 1] - first;
      if (n == 1) {
        places[first] = WHOLE;
        continue;
      }
      if (filled[n] == LANES) {
        memset(members + count * LANES, -1, LANES * sizeof *members);
        batches[open[n] = count++] = (Batch){.n = n, .slot = slot};
        slot += n, filled[n] = 0;
      }
      Batch *batch = batches + open[n];
      int64_t lane = filled[n]++, degree = graph->starts[i + 1] - graph->starts[i];
      members[open[n] * LANES + lane] = i;
      batch->degree = degree > batch->degree ? degree : batch->degree;
      for (int64_t a = 0; a < n; ++a)
        places[first + a] = (batch->slot + a) * LANES + lane;
    }
  }
  batches[firsts[colours] = count] = (Batch){.slot = slot};
  for (Batch *b = batches; b < batches + count; ++b) {
    b[1].edge = b->edge + b->degree, b[1].link = b->link + b->degree * b->n;
    b[1].couple = b->couple + b->n * (b->n - 1) / 2;
  }
  return count;
}

/* For each edge of each member: -K / m, and the other end's slot for each of the member's n grains. */
INLINE void link_batch(int64_t n, const Graph graph, const Lists lists, const Batch *batch,
                       const int32_t *members, const int32_t *places, double *restrict masses,
                       double *restrict weights, int32_t *restrict links)
{
  memset(weights, 0, batch->degree * LANES * sizeof *weights);
  memset(links, ABSENT, batch->degree * n * LANES * sizeof *links);
  for (int lane = 0; lane < LANES; ++lane) {
    int64_t i = members[lane];
    if (!(masses[lane] = i < 0 ? 0 : graph.mass[i]))
      continue;
    const int32_t *own = lists.grains + lists.starts[i];
    int32_t *link = links + lane;
    double scale = 1 / masses[lane], *weight = weights + lane;
    for (int64_t e = graph.starts[i]; e < graph.starts[i + 1]; ++e, weight += LANES) {
      int64_t j = graph.neighbours[e], first = lists.starts[j], count = lists.starts[j + 1] - first;
      *weight = scale * graph.weights[e];
      _Pragma("GCC unroll 4") for (int64_t a = 0; a < n; ++a, link += LANES) {
        int64_t at = place_in(lists.grains + first, count, own[a]);
        *link = places[first + (at < count ? at : 0)] & -(at < count);
      }
    }
  }
}

void link_up(const Graph *graph, const Lists *lists, int64_t count, const Batch *batches,
             const int32_t *members, const int32_t *places, double *masses, double *weights,
             int32_t *links)
{
  for (const Batch *b = batches; b < batches + count; ++b, members += LANES, masses += LANES) {
    /* The members skip about, so the processor does not foresee which rows come next. */
    for (int lane = 0; b + 8 < batches + count && lane < LANES; ++lane) {
      int64_t far = members[8 * LANES + lane], near = members[4 * LANES + lane];
      int64_t e = graph->starts[near < 0 ? 0 : near];
      __builtin_prefetch(graph->starts + far), __builtin_prefetch(graph->mass + far);
      __builtin_prefetch(graph->neighbours + e), __builtin_prefetch(graph->weights + e);
    }
#define LINK(n) link_batch(n, *graph, *lists, b, members, places, masses, weights + b->edge * LANES, links + b->link * LANES)
    b->n == 2 ? LINK(2) : b->n == 3 ? LINK(3) : b->n == 4 ? LINK(4) : LINK(b->n);
  }
}

/* Finds each member's couples of grains in a hash table of `room` keys, which is a power of two,
   and adds those that are new. Returns how many more it may take, or -1 if it is too full. */
int64_t meet(const Lists *lists, int64_t count, const Batch *batches, const int32_t *members,
             int64_t room, int64_t spare, int64_t *keys, int32_t *couples)
{
  for (const Batch *b = batches; b < batches + count; ++b, members += LANES)
    for (int lane = 0; lane < LANES; ++lane) {
      const int32_t *own = lists->grains + lists->starts[members[members[lane] < 0 ? 0 : lane]];
      int32_t *to = couples + b->couple * LANES + lane;
      for (int64_t a = 1; a < b->n; ++a)
        for (int64_t c = 0; c < a; ++c, to += LANES) {
          int64_t key = (int64_t)own[c] << 32 | own[a];
          int64_t at = (uint64_t)key * 0x9e3779b97f4a7c15 >> 33 & (room - 1);
          for (; keys[at] != key; at = (at + 1) & (room - 1))
            if (!keys[at]) {
              if (!spare--)
                return -1;
              keys[at] = key;
              break;
            }
          *to = at;
        }
    }
  return spare;
}
