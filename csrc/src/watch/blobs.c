/* Groups the few cells that stand out from their surroundings. */
#include <math.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include "kernels.h"

/* A cell's surroundings reach this far. Their scores are counted in quarters of a deviation. */
enum { REACH = 5, BIN = SDC_SIGMA / 4, BINS = 41 };

/* A blob takes in neighbours that reach this share of the threshold. */
static const float GROWTH = 0.6f;

typedef struct {
    const int16_t *scores, *before;
    int32_t width, height;
    uint32_t *stack;
    bool *taken;
} field;

/* Scores, times `sign`, are judged as (score - level) / spread. */
typedef struct {
    int32_t sign;
    float level, spread;
} surroundings;

typedef struct {
    int32_t left, top, right, bottom;
} box;

static box around(const field *f, int32_t x, int32_t y, int32_t reach) {
    return (box){x > reach ? x - reach : 0, y > reach ? y - reach : 0,
                 x + reach < f->width ? x + reach + 1 : f->width,
                 y + reach < f->height ? y + reach + 1 : f->height};
}

static bool is_peak(const field *f, int32_t x, int32_t y, int32_t sign) {
    const box near = around(f, x, y, 1);
    for (int32_t row = near.top; row < near.bottom; row++)
        for (int32_t column = near.left; column < near.right; column++)
            if (sign * f->scores[row * f->width + column] > sign * f->scores[y * f->width + x])
                return false;
    return true;
}

static float quantile(const uint32_t counts[BINS], float rank) {
    int32_t bin = 0;
    for (; bin < BINS - 1 && (float)counts[bin] <= rank; bin++)
        rank -= (float)counts[bin];
    return ((float)(bin - BINS / 2) - 0.5f + rank / (float)counts[bin]) * BIN;
}

/* Cloud raises the level, and a video's key frame the spread. The spread is measured on the side
 * away from the blob, so that a blob cannot hide itself. */
static surroundings survey(const field *f, int32_t x, int32_t y, int32_t sign) {
    const box near = around(f, x, y, REACH);
    uint32_t counts[BINS] = {0};
    for (int32_t row = near.top; row < near.bottom; row++) {
        for (int32_t column = near.left; column < near.right; column++) {
            const int32_t bin = (sign * f->scores[row * f->width + column] + BINS * BIN / 2) / BIN;
            counts[bin < 0 ? 0 : bin < BINS ? bin : BINS - 1]++;
        }
    }
    const float total = (float)((near.right - near.left) * (near.bottom - near.top));
    const float median = quantile(counts, 0.5f * total);
    const float spread = 0.85f * (median - quantile(counts, 0.16f * total));
    return (surroundings){sign, fmaxf(median, 0), fmaxf(spread, SDC_SIGMA)};
}

typedef struct {
    double peak, sum, squares, now, before, x, y, xx, xy, yy;
    box bounds;
} moments;

static void take(const field *f, int32_t x, int32_t y, surroundings usual, moments *m) {
    const int32_t cell = y * f->width + x;
    const double weight = ((float)(usual.sign * f->scores[cell]) - usual.level) / usual.spread;
    f->taken[cell] = true;
    m->peak = fmax(m->peak, weight);
    m->now += weight * f->scores[cell];
    m->before += weight * f->before[cell];
    m->sum += weight;
    m->squares += weight * weight;
    m->x += weight * x;
    m->y += weight * y;
    m->xx += weight * x * x;
    m->xy += weight * x * y;
    m->yy += weight * y * y;
    box *b = &m->bounds;
    *b = (box){x < b->left ? x : b->left, y < b->top ? y : b->top, x < b->right ? b->right : x + 1,
               y < b->bottom ? b->bottom : y + 1};
}

static sdc_blob describe(const moments *m, int32_t sign) {
    const double x = m->x / m->sum, y = m->y / m->sum;
    const double xx = m->xx / m->sum - x * x, yy = m->yy / m->sum - y * y;
    const double xy = m->xy / m->sum - x * y, gap = sqrt((xx - yy) * (xx - yy) + 4 * xy * xy);
    return (sdc_blob){.x = (float)x,
                      .y = (float)y,
                      .strength = (float)(sign * sqrt(m->squares)),
                      .peak = (float)m->peak,
                      .novelty = (float)(1 - m->before / m->now),
                      .length = (float)sqrt(6 * fmax(xx + yy + gap, 0) + 1),
                      .width = (float)sqrt(6 * fmax(xx + yy - gap, 0) + 1),
                      .slope = gap > 0 ? (float)sqrt(fmax(1 - (xx - yy) / gap, 0) / 2) : 0,
                      .left = (uint32_t)m->bounds.left,
                      .top = (uint32_t)m->bounds.top,
                      .right = (uint32_t)m->bounds.right,
                      .bottom = (uint32_t)m->bounds.bottom};
}

static sdc_blob grow(const field *f, int32_t x, int32_t y, surroundings usual, float threshold) {
    const float least = usual.level + GROWTH * threshold * usual.spread;
    moments m = {.bounds = {x, y, x, y}};
    size_t waiting = 0;
    take(f, x, y, usual, &m);
    f->stack[waiting++] = (uint32_t)(y * f->width + x);
    while (waiting) {
        const int32_t cell = (int32_t)f->stack[--waiting];
        const box near = around(f, cell % f->width, cell / f->width, 1);
        for (int32_t row = near.top; row < near.bottom; row++) {
            for (int32_t column = near.left; column < near.right; column++) {
                const int32_t next = row * f->width + column;
                if (!f->taken[next] && (float)(usual.sign * f->scores[next]) >= least) {
                    take(f, column, row, usual, &m);
                    f->stack[waiting++] = (uint32_t)next;
                }
            }
        }
    }
    return describe(&m, usual.sign);
}

static size_t insert(sdc_blob *blobs, size_t count, size_t most, sdc_blob blob) {
    size_t place = count;
    for (; place && fabsf(blobs[place - 1].strength) < fabsf(blob.strength); place--)
        if (place < most)
            blobs[place] = blobs[place - 1];
    if (place < most)
        blobs[place] = blob;
    return count + (count < most);
}

sdc_status sdc_find_blobs(const int16_t *scores, const int16_t *scores_before, uint32_t width,
                          uint32_t height, float threshold, sdc_blob *blobs, size_t *count) {
    if (!scores || !scores_before || !blobs || !count || !(threshold >= 1 && threshold <= 1000))
        return SDC_BAD_ARGUMENT;
    if (!width || !height || (uint64_t)width * height > SDC_MAX_SAMPLES)
        return SDC_BAD_SIZE;
    const size_t total = (size_t)width * height, most = *count;
    uint32_t *stack = malloc(total * (sizeof *stack + sizeof(bool)));
    if (!stack)
        return SDC_OUT_OF_MEMORY;
    const field f = {scores,         scores_before,
                     (int32_t)width, (int32_t)height,
                     stack,          memset(stack + total, 0, total * sizeof(bool))};
    const sdc_watch_kernels *kernels = sdc_watch_kernels_in_use();
    const int16_t least = (int16_t)(threshold * SDC_SIGMA);
    *count = 0;
    for (size_t cell = 0; cell < total; cell++) {
        if (cell % SDC_SCAN == 0 &&
            (cell += kernels->skip_quiet(scores + cell, total - cell, least)) == total)
            break;
        const int32_t size = abs(scores[cell]);
        if (size < least || f.taken[cell])
            continue;
        const int32_t x = (int32_t)(cell % width), y = (int32_t)(cell / width);
        const int32_t sign = scores[cell] < 0 ? -1 : 1;
        if (!is_peak(&f, x, y, sign))
            continue;
        const surroundings usual = survey(&f, x, y, sign);
        if ((float)size >= usual.level + threshold * usual.spread)
            *count = insert(blobs, *count, most, grow(&f, x, y, usual, threshold));
    }
    free(f.stack);
    return SDC_OK;
}
