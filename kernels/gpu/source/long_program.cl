// A product program that is too long for straight-line code, read from a table of
// (result, left, right, coefficient). Its slots, and then their gradients, are in the scratch.

DEVICE void run_program(TABLE real* terms, int term_count, int slot_count, int paths,
                        GLOBAL const real* two_body, TABLE real* weights, GLOBAL real* slots) {
  const int inputs = COMPONENTS(MAX_RANK);
  slots[0] = 1;
  for (int i = 0; i < inputs; ++i) slots[(1 + i) * TEAM] = two_body[i * LATENT];
  for (int i = 0; i < paths; ++i) slots[(1 + inputs + i) * TEAM] = weights[i * LATENT];
  for (int i = 1 + inputs + paths; i < slot_count; ++i) slots[i * TEAM] = 0;
  for (TABLE real* term = terms; term != terms + 4 * term_count; term += 4) {
    slots[(int)term[0] * TEAM] += term[3] * slots[(int)term[1] * TEAM] * slots[(int)term[2] * TEAM];
  }
}

DEVICE void multiply_long(TABLE real* terms, int term_count, int slot_count, int paths, int outputs,
                          GLOBAL const real* two_body, TABLE real* weights, GLOBAL real* results,
                          GLOBAL real* slots) {
  run_program(terms, term_count, slot_count, paths, two_body, weights, slots);
  for (int i = 0; i < outputs; ++i) results[i * LATENT] = slots[(slot_count - outputs + i) * TEAM];
}

DEVICE void multiply_long_backward(TABLE real* terms, int term_count, int slot_count, int paths,
                                   int outputs, GLOBAL real* two_body, TABLE real* weights,
                                   GLOBAL const real* results, GLOBAL real* slots) {
  run_program(terms, term_count, slot_count, paths, two_body, weights, slots);
  GLOBAL real* gradients = slots + slot_count * TEAM;
  for (int i = 0; i < slot_count; ++i) {
    gradients[i * TEAM] =
        i < slot_count - outputs ? 0 : results[(i - slot_count + outputs) * LATENT];
  }
  for (int t = term_count - 1; t >= 0; --t) {
    TABLE real* term = terms + 4 * t;
    const int left = (int)term[1] * TEAM, right = (int)term[2] * TEAM;
    const real factor = term[3] * gradients[(int)term[0] * TEAM];
    gradients[left] += factor * slots[right];
    gradients[right] += factor * slots[left];
  }
  for (int i = 0; i < COMPONENTS(MAX_RANK); ++i) two_body[i * LATENT] = gradients[(1 + i) * TEAM];
}
