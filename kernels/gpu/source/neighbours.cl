// From positions to a neighbour list with a skin, and at each step from that list to edges. Both
// run twice: they count, and once there is room, they fill.
//
// A row is an atom of this rank, or an atom of another, however many images it has here. The first
// rows are the centres. The edges of centre i are offsets[i] to offsets[i + 1]. Each row also lists
// the edges that it sends, in ascending order, so every sum is a gather and repeats bit for bit.

#if DOUBLE_PRECISION
typedef double Coordinate;
DEVICE real difference(Coordinate a, Coordinate b) { return a - b; }
#else
typedef real2 Coordinate;  // a float64, which a device may lack, as the sum of two floats
DEVICE real difference(Coordinate a, Coordinate b) { return (a.x - b.x) + (a.y - b.y); }
#endif

// Returns the square of the length. The rounding is spelt out, so that both runs agree.
DEVICE real separation(INPUT(Coordinate) positions, int atom, const Coordinate* origin,
                       real* vector) {
#pragma unroll
  for (int a = 0; a < 3; ++a) vector[a] = difference(positions[3 * (Index)atom + a], origin[a]);
  return fma(vector[0], vector[0], fma(vector[1], vector[1], vector[2] * vector[2]));
}

#define ORIGIN_AT(atom)                                                                         \
  const Coordinate origin[3] = {positions[3 * (Index)(atom)], positions[3 * (Index)(atom) + 1], \
                                positions[3 * (Index)(atom) + 2]}

// Searches the 27 bins around an atom's own, which ictp_bins.h describes. The first run writes
// `counts` for the centres, and `marks`: of a centre that has a remote neighbour, and of that one.
KERNEL list_neighbours(INPUT(Coordinate) positions, INPUT(int) bin_of_atom, INPUT(int) bin_starts,
                       INPUT(int) binned, int size_x, int size_y, int size_z, int reach_bits,
                       int centres, INPUT(char) is_remote, int fills, OUTPUT(int) counts,
                       GLOBAL int* marks, INPUT(int) starts, OUTPUT(int) entries) {
  const int atom = THREAD_IN_LAUNCH;
  if (atom >= centres) return;
  ORIGIN_AT(atom);
  const real reach = FLOAT_OF_BITS(reach_bits);
  const int home = bin_of_atom[atom], first = fills ? starts[atom] : 0;
  const int x = home % size_x, y = home / size_x % size_y, z = home / size_x / size_y;
  int count = 0, has_remote = 0;
#pragma unroll 1
  for (int near = 0; near < 27; ++near) {
    const int bin = (x + size_x - 1 + near % 3) % size_x +
                    size_x * ((y + size_y - 1 + near / 3 % 3) % size_y +
                              size_y * ((z + size_z - 1 + near / 9) % size_z));
    for (int place = bin_starts[bin], end = bin_starts[bin + 1]; place < end; ++place) {
      const int other = binned[place];
      real vector[3];
      if (!(separation(positions, other, origin, vector) < reach * reach) || other == atom)
        continue;
      if (fills) {
        entries[first + count] = other;
      } else if (is_remote[other]) {
        COUNT(marks + other, 1);
        has_remote = 1;
      }
      ++count;
    }
  }
  if (!fills) counts[atom] = count, marks[atom] = has_remote;
}

// A squad keeps a centre's listed neighbours within the cutoff. `counts` has the edges of each
// centre, and then those that each row sends, and `offsets` their running sum. The second run
// counts the sent edges down again, which leaves zeros for the next step.
KERNEL select_edges(TABLE real* RESTRICT tables, INPUT(Coordinate) positions,
                    INPUT(int) atom_of_row, INPUT(int) row_of_atom, INPUT(int) starts,
                    INPUT(unsigned) entries, int skipped, int centres, int fills,
                    GLOBAL int* counts, INPUT(int) offsets, OUTPUT(int) senders,
                    OUTPUT(real) vectors, OUTPUT(int) unsorted) {
  SHARED real pool[THREADS];
  const int centre = SQUAD_IN_LAUNCH, is_live = centre < centres;
  const int atom = atom_of_row[min(centre, centres - 1)];
  ORIGIN_AT(atom);
  const real limit = tables[CUTOFF] * tables[CUTOFF];
  const int begin = starts[atom], listed = is_live ? starts[atom + 1] - begin : 0;
  int most = 0;  // of the cohort, whose squads must take their steps together
  const int leader = centre - centre % (COHORT / SQUAD);
  for (int row = leader; row < min(leader + COHORT / SQUAD, centres); ++row)
    most = max(most, starts[atom_of_row[row] + 1] - starts[atom_of_row[row]]);

  int edges = fills && is_live ? offsets[centre] : 0;
  for (int start = 0; start < most; start += SQUAD) {
    const int is_listed = start + SEAT < listed;
    const unsigned entry = is_listed ? entries[begin + start + SEAT] : atom;
    const int other = entry & 0x1fffffff;
    real vector[3], before;
    const int is_edge = (separation(positions, other, origin, vector) < limit) & is_listed &
                        ~(skipped >> (entry >> 30));
    const int found = (int)squad_sum(pool, is_edge, &before), edge = edges + (int)before;
    edges += found;
    if (!is_edge) continue;
    const int row = row_of_atom[other];
    if (fills) {
      senders[edge] = row;
#pragma unroll
      for (int a = 0; a < 3; ++a) vectors[3 * (Index)edge + a] = vector[a];
      const int left = COUNT(counts + centres + row, -1);
      unsorted[offsets[centres + row] - offsets[centres] + left - 1] = edge;
    } else {
      COUNT(counts + centres + row, 1);
    }
  }
  if (!fills && is_live && SEAT == 0) counts[centre] = edges;
}

// The running sum of `count` numbers, in two launches. A thread takes `run` of them, and a group a
// tile. The first launch writes the sums of the tiles, and the second count + 1 offsets.
KERNEL accumulate(INPUT(int) numbers, int count, int run, int is_second, GLOBAL int* tiles,
                  OUTPUT(int) offsets) {
  SHARED int own[THREADS], earlier[THREADS];
  const int begin = THREAD_IN_LAUNCH * run;
  int sum = 0, before = 0;
  for (int i = begin; i < min(begin + run, count); ++i) sum += numbers[i];
  for (int tile = THREAD; is_second && tile < GROUP; tile += THREADS) before += tiles[tile];
  own[THREAD] = sum, earlier[THREAD] = before;
  SYNC_GROUP;
  int offset = 0;
  for (int other = 0; other < THREADS; ++other)
    offset += earlier[other] + (other < THREAD ? own[other] : 0);
  if (!is_second && THREAD == THREADS - 1) tiles[GROUP] = offset + sum;
  for (int i = begin; is_second && i < min(begin + run, count + 1); ++i) {
    offsets[i] = offset;
    offset += i < count ? numbers[i] : 0;
  }
}
