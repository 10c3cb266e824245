// From positions and a neighbour list to edges, and from the edges' gradients to forces.
//
// A row is an atom of this rank, or an atom of another, however many images it has here. The first
// rows are the centres. Edge n of centre i is number i × capacity + n. Each row also lists the
// edges that it sends, in ascending order, so every sum is a gather and repeats bit for bit.

#if DOUBLE_PRECISION
typedef double Coordinate;
DEVICE Coordinate coordinate(INPUT(real) positions, Index place) { return positions[place]; }
DEVICE real difference(Coordinate a, Coordinate b) { return a - b; }
#else
// Positions arrive in float64, which a device may lack, and are split into two floats.
typedef struct {
  float high, low;
} Coordinate;
DEVICE Coordinate coordinate(INPUT(real) positions, Index place) {
  GLOBAL const unsigned* words = (GLOBAL const unsigned*)positions + 2 * place;
  const unsigned lower = words[0], upper = words[1];
  const int exponent = min(max((int)(upper >> 20 & 0x7ff) - 1023, -70), 60);
  const float unit = FLOAT_OF_BITS((upper & 0x80000000u) | (unsigned)(exponent - 23 + 127) << 23);
  Coordinate split;
  split.high = unit * (float)(0x800000u | (upper & 0xfffffu) << 3 | lower >> 29);
  split.low = unit * (1.0f / 0x20000000) * (float)(lower & 0x1fffffffu);
  return split;
}
DEVICE real difference(Coordinate a, Coordinate b) { return (a.high - b.high) + (a.low - b.low); }
#endif

// Zeroes `rows` rows of `width` words.
KERNEL clear_words(OUTPUT(int) words, int rows, int width) {
  for (Index i = (Index)GROUP * THREADS + THREAD; i < (Index)rows * width; i += GROUPS * THREADS) {
    words[i] = 0;
  }
}

// A group keeps the listed neighbours of one centre that lie within the cutoff. `counters` holds
// the capacity that was needed, if there is too little, and then the number of edges that each row
// sends.
KERNEL select_edges(TABLE real* RESTRICT tables, INPUT(real) positions, INPUT(int) atom_of_row,
                    INPUT(int) row_of_atom, INPUT(Index) offsets, INPUT(unsigned) entries,
                    int skipped, int capacity, OUTPUT(int) counts, OUTPUT(int) senders,
                    OUTPUT(real) vectors, OUTPUT(int) unsorted, GLOBAL int* counters) {
  SHARED int inside[THREADS];
  const int centre = GROUP;
  const Index own = 3 * (Index)atom_of_row[centre], end = offsets[centre + 1];
  const Coordinate x0 = coordinate(positions, own), y0 = coordinate(positions, own + 1),
                   z0 = coordinate(positions, own + 2);
  int count = 0;
  for (Index start = offsets[centre]; start < end; start += THREADS) {
    real x = 0, y = 0, z = 0;
    int atom = 0, keep = 0;
    if (start + THREAD < end) {
      const unsigned entry = entries[start + THREAD];
      atom = entry & 0x1fffffff;
      x = difference(coordinate(positions, 3 * (Index)atom), x0);
      y = difference(coordinate(positions, 3 * (Index)atom + 1), y0);
      z = difference(coordinate(positions, 3 * (Index)atom + 2), z0);
      keep = x * x + y * y + z * z < tables[CUTOFF] * tables[CUTOFF] &&
             !(skipped >> (entry >> 30) & 1);
    }
    inside[THREAD] = keep;
    SYNC;
    int n = count;
    for (int other = 0; other < THREADS; ++other) {
      n += other < THREAD ? inside[other] : 0;
      count += inside[other];
    }
    if (keep) {
      const int row = row_of_atom[atom], place = COUNT_UP(counters + 1 + row);
      if (max(n, place) < capacity) {
        const int edge = centre * capacity + n;
        senders[edge] = row;
        vectors[3 * (Index)edge] = x;
        vectors[3 * (Index)edge + 1] = y;
        vectors[3 * (Index)edge + 2] = z;
        unsorted[row * capacity + place] = edge;
      } else {
        RAISE(counters, max(n, place) + 1);
      }
    }
    SYNC;
  }
  if (THREAD == 0) counts[centre] = count;
}

// A group sorts the edges that one row sends. Centres go through the layers in blocks, which begin
// anew at `boundary` and `middle`. The row's first edge into each block joins that block's list of
// `runs`.
KERNEL sort_edges(INPUT(int) counters, INPUT(int) unsorted, int capacity, int boundary, int middle,
                  int block, OUTPUT(int) outgoing, OUTPUT(int) runs, GLOBAL int* run_counts) {
  SHARED int others[THREADS];
  const int base = GROUP * capacity, count = counters[1 + GROUP];
  for (int start = 0; start < count; start += THREADS) {
    const int edge = start + THREAD < count ? unsorted[base + start + THREAD] : -1;
    int place = 0, previous = -1;
    for (int from = 0; from < count; from += THREADS) {
      others[THREAD] = from + THREAD < count ? unsorted[base + from + THREAD] : 0x7fffffff;
      SYNC;
      for (int other = 0; other < THREADS; ++other) {
        place += others[other] < edge;
        previous = others[other] < edge ? max(previous, others[other]) : previous;
      }
      SYNC;
    }
    if (edge >= 0) {
      const int centre = edge / capacity, origin = centre < boundary ? 0
                                                   : centre < middle ? boundary
                                                                     : middle;
      const int first = centre - (centre - origin) % block;
      const int number = first / block + (first >= boundary) + (first >= middle);
      outgoing[base + place] = edge;
      if (previous < first * capacity)
        runs[first * capacity + COUNT_UP(run_counts + number)] = base + place;
    }
  }
}

// Adds what the edges of a block hand back to their senders' features.
KERNEL gather_features(INPUT(int) counters, INPUT(int) outgoing, INPUT(int) runs,
                       INPUT(int) run_counts, int capacity, int number, int first, int centres,
                       int width, INPUT(real) by_edge, OUTPUT(real) by_sent) {
  const int begin = first * capacity, end = (first + centres) * capacity,
            count = run_counts[number];
  for (int run = GROUP; run < count; run += GROUPS) {
    const int start = runs[begin + run], row = start / capacity;
    const int limit = row * capacity + counters[1 + row];
    for (int c = THREAD; c < width; c += SENT_COMPONENTS * THREADS) {
      real sums[SENT_COMPONENTS];
#pragma unroll
      for (int m = 0; m < SENT_COMPONENTS; ++m)
        sums[m] = by_sent[(Index)row * width + c + m * THREADS];
      for (int place = start; place < limit; ++place) {
        const int edge = outgoing[place];
        if (edge >= end) break;
#pragma unroll
        for (int m = 0; m < SENT_COMPONENTS; ++m) {
          sums[m] += by_edge[(Index)(edge - begin) * width + c + m * THREADS];
        }
      }
#pragma unroll
      for (int m = 0; m < SENT_COMPONENTS; ++m)
        by_sent[(Index)row * width + c + m * THREADS] = sums[m];
    }
  }
}

// Copies the rows that other ranks need into one message.
KERNEL pack_rows(INPUT(int) chosen, int width, INPUT(real) rows, OUTPUT(real) packed) {
  const Index row = chosen[GROUP];
  EACH_CHANNEL(c, width) packed[(Index)GROUP * width + c] = rows[row * width + c];
}

// Adds what other ranks return for a row, which lies at `places` in the message.
KERNEL add_rows(INPUT(int) offsets, INPUT(int) places, int width, INPUT(real) packed,
                OUTPUT(real) rows) {
  const int begin = offsets[GROUP], end = offsets[GROUP + 1];
  EACH_CHANNEL(c, width) {
    real sum = rows[(Index)GROUP * width + c];
    for (int i = begin; i < end; ++i) sum += packed[(Index)places[i] * width + c];
    rows[(Index)GROUP * width + c] = sum;
  }
}

// A thread sums the force and the virial of one row. The host adds the groups' virials in float64.
KERNEL assemble_forces(INPUT(int) counts, INPUT(int) counters, INPUT(int) outgoing,
                       INPUT(real) vectors, INPUT(real) gradients, int capacity, int centres,
                       int rows, int per_atom, OUTPUT(real) forces, OUTPUT(real) virials,
                       OUTPUT(real) group_virials) {
  SHARED real shares[9 * THREADS];
  const int row = GROUP * THREADS + THREAD;
  real force[3] = {0, 0, 0}, virial[9] = {0, 0, 0, 0, 0, 0, 0, 0, 0};
  const int received = row < centres ? counts[row] : 0, sent = row < rows ? counters[1 + row] : 0;
  for (int n = 0; n < received; ++n) {
#pragma unroll
    for (int a = 0; a < 3; ++a) force[a] += gradients[3 * (Index)(row * capacity + n) + a];
  }
  for (int n = 0; n < sent; ++n) {
    const Index edge = 3 * (Index)outgoing[row * capacity + n];
#pragma unroll
    for (int b = 0; b < 3; ++b) {
      const real gradient = gradients[edge + b];
      force[b] -= gradient;
#pragma unroll
      for (int a = 0; a < 3; ++a) virial[3 * a + b] -= vectors[edge + a] * gradient;
    }
  }
#pragma unroll
  for (int k = 0; k < 9; ++k) {
    if (row < rows && k < 3) forces[3 * (Index)row + k] = force[k % 3];
    if (row < rows && per_atom) virials[9 * (Index)row + k] = virial[k];
    shares[9 * THREAD + k] = virial[k];
  }
  SYNC;
  for (int k = THREAD; k < 9; k += THREADS) {
    real sum = 0;
    for (int other = 0; other < THREADS; ++other) sum += shares[9 * other + k];
    group_virials[9 * (Index)GROUP + k] = sum;
  }
}
