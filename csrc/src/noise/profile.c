/* Finds how the noise depends on brightness.
 *
 * The blocks are put in order of brightness, and cut into groups wherever their noise clearly
 * changes. So an even sky is one group and is measured closely, while a lit third is its own. */
#include <math.h>
#include <string.h>

#include "blocks.h"

enum {
    MOST_GROUPS = SDC_PROFILE_POINTS - 1,
    FEWEST_BLOCKS = 3,
    TRUSTED_BLOCKS = 8 /* fewer may all be stars or edges, so they cannot make the step coarser */
};

/* A cut must explain this much of the sum of squares of the blocks' log sizes. Chance gives 0.03
 * for each block. */
static const double LEAST_GAIN = 0.45;
/* Sizes below this share of the greatest count alike, and no step is extended down by more. */
static const double QUIETEST = 1.0 / 256, MOST_EXTENSION = 3;

/* Stars and hot pixels give about this lean, and chance gives one block this much. Exponential
 * noise has 0.09. */
static const double USUAL_LEAN = 0.015, LEAN_DEVIATION = 0.1;
static const double CROWDING_A_LEAN = 6, MOST_CROWDING = 0.5;

/* Nearly a logarithm to base 2, and the same on every processor. */
static double rough_log(double value) {
    int exponent;
    const double fraction = frexp(value, &exponent);
    return exponent + 2 * fraction;
}

/* Fills `starts` with each group's first block, and then `count`. Returns the number of groups. */
static size_t cut_into_groups(const sdc_block *blocks, size_t count, size_t *starts) {
    double sums[SDC_BLOCKS + 1] = {0}, greatest = 0;
    for (size_t index = 0; index < count; index++)
        greatest = fmax(greatest, fmin(blocks[index].size, blocks[index].change));
    for (size_t index = 0; index < count; index++) {
        const double size = fmin(blocks[index].size, blocks[index].change);
        sums[index + 1] = sums[index] + rough_log(fmax(size, QUIETEST * greatest));
    }
    size_t groups = 1;
    for (starts[0] = 0, starts[1] = count; groups < MOST_GROUPS; groups++) {
        double best = LEAST_GAIN;
        size_t best_group = 0, best_cut = 0;
        for (size_t group = 0; group < groups; group++) {
            const size_t start = starts[group], end = starts[group + 1];
            for (size_t cut = start + FEWEST_BLOCKS; cut + FEWEST_BLOCKS <= end; cut++) {
                const double left = (double)(cut - start), right = (double)(end - cut);
                const double apart =
                    (sums[cut] - sums[start]) * right - (sums[end] - sums[cut]) * left;
                const double weight = left * right * (left + right);
                if (apart * apart > best * weight && blocks[cut].median > blocks[cut - 1].median)
                    best = apart * apart / weight, best_group = group, best_cut = cut;
            }
        }
        if (!best_cut)
            break;
        memmove(starts + best_group + 2, starts + best_group + 1,
                (groups - best_group) * sizeof *starts);
        starts[best_group + 1] = best_cut;
    }
    return groups;
}

/* Noise does not fall as the light grows, so a group that is noisier than a brighter one shows
 * texture. It is then joined to that one, whose measure is the closer for it. */
static size_t join_groups(const sdc_block *blocks, size_t groups, size_t *starts, double *sizes) {
    for (size_t group = 0; group < groups;) {
        const size_t count = starts[group + 1] - starts[group];
        sizes[group] = fmin(sdc_deviation_within(blocks + starts[group], count),
                            sdc_deviation_between(blocks + starts[group], count));
        const bool doubtful = count < TRUSTED_BLOCKS && group + 1 == groups;
        if (group && (doubtful ||
                      (sizes[group] <= sizes[group - 1] && 2 * sizes[group] > sizes[group - 1]))) {
            memmove(starts + group, starts + group + 1, (groups-- - group) * sizeof *starts);
            group--;
        } else {
            group++;
        }
    }
    for (size_t group = groups - 1; group--;)
        sizes[group] = fmin(sizes[group], sizes[group + 1]);
    return groups;
}

/* Adds a point for shadows that are darker than the darkest group, by the slope above it. */
static void extend_to_shadows(const sdc_block *blocks, size_t count, sdc_profile *profile,
                              double *shares) {
    double *levels = profile->levels, *sizes = profile->sizes, shadow = INFINITY;
    for (size_t index = 0; index < count; index++)
        shadow = fmin(shadow, blocks[index].shadow + 2 * sizes[0]);
    if (profile->count < 2 || !(shadow < levels[0] && levels[0] < levels[1] && sizes[0] > 0))
        return;
    const double ratio = sizes[1] / sizes[0];
    const double share = 1 - (ratio * ratio - 1) * (levels[0] - shadow) / (levels[1] - levels[0]);
    double *fields[] = {levels, sizes, shares};
    for (size_t field = 0; field < 3; field++)
        memmove(fields[field] + 1, fields[field], profile->count * sizeof(double));
    profile->count++;
    levels[0] = shadow;
    sizes[0] *= sqrt(fmax(share, 1 / (MOST_EXTENSION * MOST_EXTENSION)));
    shares[0] = 0;
}

/* The noise of a few photons is lopsided: most samples crowd below the mean. A step must suit the
 * crowd, or the error would depend on the sample. */
static double crowding_of(const sdc_block *blocks, size_t count) {
    double lean = 0;
    for (const sdc_block *block = blocks; block < blocks + count; block++)
        lean += 2 * block->change > block->size ? block->lean : 0;
    const double chance = USUAL_LEAN + LEAN_DEVIATION / sqrt((double)count);
    return 1 + fmin(CROWDING_A_LEAN * fmax(lean / (double)count - chance, 0), MOST_CROWDING);
}

void sdc_fit_profile(sdc_block *blocks, size_t count, sdc_profile *profile, double *shares) {
    size_t starts[MOST_GROUPS + 1];
    const double crowding = crowding_of(blocks, count);
    sdc_sort_blocks(blocks, count, offsetof(sdc_block, median));
    profile->count = (uint32_t)join_groups(blocks, cut_into_groups(blocks, count, starts), starts,
                                           profile->sizes);
    for (size_t group = 0; group < profile->count; group++) {
        /* The deviation comes from a group's quieter blocks, which are mostly its darker ones. */
        const size_t size = starts[group + 1] - starts[group];
        profile->levels[group] = blocks[starts[group] + size * 2 / 5].median;
        profile->sizes[group] /= crowding;
        shares[group] = (double)size / (double)count;
    }
    extend_to_shadows(blocks, count, profile, shares);
}
