// Sums over the edges that a row sends, and the rows' way to other ranks. neighbours.cl describes
// the arrays.

// Where the edges that a row sends begin, in `outgoing`.
#define FIRST_SENT(row) (offsets[centres + (row)] - offsets[centres])

// Zeroes `rows` rows of `width` words.
KERNEL clear_words(OUTPUT(int) words, int rows, int width) {
  for (Index i = THREAD_IN_LAUNCH; i < (Index)rows * width; i += GROUPS * THREADS) words[i] = 0;
}

// A team sorts the edges that one row sends. Centres go through the layers in blocks, and `blocks`
// has each one's first edge and its number of runs. A run is a row's edges into one block, and
// `runs` lists their first places in `outgoing`, from the number of the block's first edge on.
KERNEL sort_edges(INPUT(int) offsets, int centres, int rows, INPUT(int) unsorted, int block_count,
                  GLOBAL int* blocks, OUTPUT(int) outgoing, OUTPUT(int) runs) {
  const int row = TEAM_IN_LAUNCH;
  if (row >= rows) return;
  const int base = FIRST_SENT(row), count = FIRST_SENT(row + 1) - base;
  GLOBAL const int* edges = unsorted + base;
  for (int n = MEMBER; n < count; n += TEAM) {
    const int edge = edges[n];
    int block = 0;
    for (int end = block_count; end - block > 1;) {
      const int middle = (block + end) / 2;
      if (blocks[2 * middle] <= edge) {
        block = middle;
      } else {
        end = middle;
      }
    }
    const int first = blocks[2 * block];
    int place = base, earlier_blocks = base;
    for (int other = 0; other < count; ++other)
      place += edges[other] < edge, earlier_blocks += edges[other] < first;
    outgoing[place] = edge;
    if (place == earlier_blocks) runs[first + COUNT(blocks + 2 * block + 1, 1)] = place;
  }
}

#define GATHER_ARGUMENTS                                                          \
  INPUT(int)                                                                      \
  offsets, int centres, INPUT(int) senders, INPUT(int) outgoing, INPUT(int) runs, \
      INPUT(int) blocks, int block, int width, INPUT(real) by_edge, OUTPUT(real) by_sent

// Adds what the edges of a block hand back to their senders' features. A team takes a run. If it
// `weighs`, each term is taken times minus its edge's entry in `levers`.
DEVICE void gather(GATHER_ARGUMENTS, int weighs, GLOBAL const real* levers) {
  const int begin = blocks[2 * block], count = blocks[2 * block + 1], end = blocks[2 * block + 2];
  for (int run = TEAM_IN_LAUNCH; run < count; run += GROUPS * TEAMS) {
    const int start = runs[begin + run], row = senders[outgoing[start]];
    int limit = FIRST_SENT(row + 1);
    while (outgoing[limit - 1] >= end) --limit;
    for (int c = MEMBER; c < width; c += SENT_COMPONENTS * TEAM) {
      GLOBAL real* target = by_sent + (Index)row * width + c;
      const Index shift = c - (Index)begin * width;
      real sums[SENT_COMPONENTS];
#pragma unroll
      for (int m = 0; m < SENT_COMPONENTS; ++m) sums[m] = target[m * TEAM];
      for (int place = start; place < limit; ++place) {
        GLOBAL const real* handed = by_edge + ((Index)outgoing[place] * width + shift);
        const real weight = weighs ? -levers[3 * (Index)outgoing[place]] : one;
#pragma unroll
        for (int m = 0; m < SENT_COMPONENTS; ++m) sums[m] += weight * handed[m * TEAM];
      }
#pragma unroll
      for (int m = 0; m < SENT_COMPONENTS; ++m) target[m * TEAM] = sums[m];
    }
  }
}

KERNEL gather_features(GATHER_ARGUMENTS) {
  gather(offsets, centres, senders, outgoing, runs, blocks, block, width, by_edge, by_sent, 0, 0);
}

KERNEL gather_moments(GATHER_ARGUMENTS, INPUT(real) vectors, int axis) {
  gather(offsets, centres, senders, outgoing, runs, blocks, block, width, by_edge, by_sent, 1,
         vectors + axis);
}

// Copies the rows that other ranks need into one message.
KERNEL pack_rows(INPUT(int) chosen, int count, int width, INPUT(real) rows, OUTPUT(real) packed) {
  const Index place = TEAM_IN_LAUNCH;
  if (place >= count) return;
  const Index row = chosen[place];
  EACH_CHANNEL(c, width) packed[place * width + c] = rows[row * width + c];
}

// The rows of `to` are `whole` wide, and take these from `column` on.
KERNEL copy_rows(int count, int width, INPUT(real) from, int first_from, OUTPUT(real) to,
                 int first_to, int whole, int column) {
  const Index row = TEAM_IN_LAUNCH;
  if (row >= count) return;
  EACH_CHANNEL(c, width)
  to[(first_to + row) * whole + column + c] = from[(first_from + row) * width + c];
}

// Adds what other ranks return for a row, which lies at `places` in the message.
KERNEL add_rows(INPUT(int) offsets, INPUT(int) places, int count, int width, INPUT(real) packed,
                int whole, int column, OUTPUT(real) rows) {
  const Index row = TEAM_IN_LAUNCH;
  if (row >= count) return;
  const int begin = offsets[row], end = offsets[row + 1];
  EACH_CHANNEL(c, width) {
    real sum = rows[row * width + c];
    for (int i = begin; i < end; ++i) sum += packed[(Index)places[i] * whole + column + c];
    rows[row * width + c] = sum;
  }
}

// Takes d ⊗ G of an edge from `virial`.
DEVICE void take_virial(INPUT(real) vectors, INPUT(real) gradients, Index edge, real* virial) {
#pragma unroll
  for (int k = 0; k < 9; ++k) virial[k] -= vectors[3 * edge + k / 3] * gradients[3 * edge + k % 3];
}

// A squad sums the force of one row, and if `per_atom` the virial of the edges that it sends. The
// total virial is summed where the edges lie, and the host adds the groups' parts in float64.
KERNEL assemble_forces(INPUT(int) offsets, int centres, int rows, INPUT(int) outgoing,
                       INPUT(real) vectors, INPUT(real) gradients, int per_atom,
                       OUTPUT(real) forces, OUTPUT(real) virials, OUTPUT(real) group_virials) {
  SHARED real pool[THREADS], shares[9 * THREADS / SQUAD];
  const int row = SQUAD_IN_LAUNCH, writes = row < rows && SEAT == 0;
  real force[3] = {0, 0, 0}, virial[9] = {0, 0, 0, 0, 0, 0, 0, 0, 0}, unused;
  for (int edge = offsets[min(row, centres)] + SEAT, end = offsets[min(row + 1, centres)];
       edge < end; edge += SQUAD) {
#pragma unroll
    for (int a = 0; a < 3; ++a) force[a] += gradients[3 * (Index)edge + a];
    take_virial(vectors, gradients, edge, virial);
  }
#pragma unroll
  for (int k = 0; k < 9; ++k) {
    const real sum = squad_sum(pool, virial[k], &unused);
    if (SEAT == 0) shares[THREAD / SQUAD * 9 + k] = sum;
    virial[k] = 0;
  }
  for (int place = FIRST_SENT(min(row, rows)) + SEAT, end = FIRST_SENT(min(row + 1, rows));
       place < end; place += SQUAD) {
    const Index edge = outgoing[place];
#pragma unroll
    for (int a = 0; a < 3; ++a) force[a] -= gradients[3 * edge + a];
    if (per_atom) take_virial(vectors, gradients, edge, virial);
  }
#pragma unroll
  for (int a = 0; a < 3; ++a) {
    const real sum = squad_sum(pool, force[a], &unused);
    if (writes) forces[3 * (Index)row + a] = sum;
  }
  if (per_atom) {
#pragma unroll
    for (int k = 0; k < 9; ++k) {
      const real sum = squad_sum(pool, virial[k], &unused);
      if (writes) virials[9 * (Index)row + k] = sum;
    }
  }
  SYNC_GROUP;
  if (THREAD < 9) {
    real sum = 0;
    for (int squad = 0; squad < THREADS / SQUAD; ++squad) sum += shares[9 * squad + THREAD];
    group_virials[9 * (Index)GROUP + THREAD] = sum;
  }
}
