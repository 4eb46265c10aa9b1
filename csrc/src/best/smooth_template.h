/* One primal-dual step, as loops that the compiler vectorises. Define STEP as its name. */
#include "kernels.h"

static inline float within(float value, float limit) {
    value = value < limit ? value : limit;
    return value > -limit ? value : -limit;
}

static inline void find_samples(const sdc_smoother *s, size_t row, float *restrict samples) {
    const float *positions = s->positions + row, *here = s->ahead + row, *above = here - s->pitch;
    const float vertical = s->vertical, horizontal = s->horizontal;
    for (ptrdiff_t x = 0; x < (ptrdiff_t)s->pitch; x++)
        samples[x] = positions[x] + (here[x] - vertical * above[x]) -
                     horizontal * (here[x - 1] - vertical * above[x - 1]);
}

static inline void step_duals(const sdc_smoother *s, size_t row, float *restrict across,
                              float *restrict down) {
    const float *here = s->samples + row, *below = here + s->pitch;
    const float *across_limit = s->across_limit + row, *down_limit = s->down_limit + row;
    const float size = s->dual_size;
    for (size_t x = 0; x < s->pitch; x++) {
        across[x] = within(across[x] + size * (here[x + 1] - here[x]), across_limit[x]);
        down[x] = within(down[x] + size * (below[x] - here[x]), down_limit[x]);
    }
}

static inline void find_force(const sdc_smoother *s, size_t row, float *restrict force) {
    const float *across = s->across + row, *down = s->down + row, *above = down - s->pitch;
    for (ptrdiff_t x = 0; x < (ptrdiff_t)s->pitch; x++)
        force[x] = (across[x] - across[x - 1]) + (down[x] - above[x]);
}

static inline void step_state(const sdc_smoother *s, size_t row, float *restrict state,
                              float *restrict ahead) {
    const float *here = s->force + row, *below = here + s->pitch, *radius = s->radius + row;
    const float vertical = s->vertical, horizontal = s->horizontal;
    const float size = s->primal_size, decay = s->decay;
    for (size_t x = 0; x < s->pitch; x++) {
        const float push =
            (here[x] - vertical * below[x]) - horizontal * (here[x + 1] - vertical * below[x + 1]);
        const float next = within((state[x] + size * push) * decay, radius[x]);
        ahead[x] = next + (next - state[x]);
        state[x] = next;
    }
}

void STEP(const sdc_smoother *s) {
    /* Each stage trails the one before it, so a row is still in cache when its turn comes. */
    for (size_t row = 0; row < s->rows * s->pitch; row += s->pitch) {
        const size_t next = row + s->pitch, after = next + s->pitch;
        if (row == 0)
            find_samples(s, next, s->samples + next);
        find_samples(s, after, s->samples + after);
        step_duals(s, next, s->across + next, s->down + next);
        find_force(s, next, s->force + next);
        step_state(s, row, s->state + row, s->ahead + row);
    }
}
