/* One primal-dual step, as loops that the compiler vectorises. Define STEP as its name. */
#include "kernels.h"

static inline float within(float value, float limit) {
    const float least = -limit, capped = value < limit ? value : limit;
    return capped > least ? capped : least;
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
    const float size = s->dual_size, overshoot = s->overshoot;
    for (size_t x = 0; x < s->pitch; x++) {
        const float right = within(across[x] + size * (here[x + 1] - here[x]), across_limit[x]);
        const float lower = within(down[x] + size * (below[x] - here[x]), down_limit[x]);
        across[x] = right + overshoot * (right - across[x]);
        down[x] = lower + overshoot * (lower - down[x]);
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
    const float size = s->primal_size, decay = s->decay, overshoot = s->overshoot;
    for (size_t x = 0; x < s->pitch; x++) {
        const float push =
            (here[x] - vertical * below[x]) - horizontal * (here[x + 1] - vertical * below[x + 1]);
        const float next = within((state[x] + size * push) * decay, radius[x]);
        ahead[x] = next + (next - state[x]);
        state[x] = next + overshoot * (next - state[x]);
    }
}

/* Each stage trails the one before by a row more than it must: a load that straddles two stores
 * still in flight waits for both. Row 0 has no samples, so its duals and its force stay 0. */
void STEP(const sdc_smoother *s) {
    for (size_t y = 1; y < s->rows + 5; y++) {
        const size_t row = y * s->pitch;
        if (y < s->rows)
            find_samples(s, row, s->samples + row);
        const size_t duals = row - 2 * s->pitch, force = row - 3 * s->pitch;
        if (y > 2 && y < s->rows + 2)
            step_duals(s, duals, s->across + duals, s->down + duals);
        if (y > 3 && y < s->rows + 3)
            find_force(s, force, s->force + force);
        const size_t state = row - 5 * s->pitch;
        if (y >= 5)
            step_state(s, state, s->state + state, s->ahead + state);
    }
}
