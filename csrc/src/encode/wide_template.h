/* Quantizers of any order in LANE_BITS-bit lanes. Included once for each width.
 *
 * No code saturates, so the codes are the horizontal differences of rounded horizontal sums; the
 * lines above add their states before the rounding. All sums may wrap, as only the low bits count.
 */
#define JOIN_(a, b, c) a##b##c
#define JOIN(a, b, c) JOIN_(a, b, c)
#define WIDE(name) JOIN(name, _, LANE_BITS)
#define lane JOIN(uint, LANE_BITS, _t)
#define vector JOIN(vec_, u, LANE_BITS)
#define LANES (sizeof(vector) / sizeof(lane))

SDC_INLINE void WIDE(accumulate)(lane *sums, size_t count, const size_t period) {
    vector carry = {0};
    size_t x = 0;
    for (; x + LANES <= count; x += LANES)
        *(vector *)(sums + x) =
            WIDE(running_sum)(*(vector *)(sums + x), period * sizeof(lane), &carry);
    for (x = x < period ? period : x; x < count; x++)
        sums[x] += sums[x - period];
}

/* Splits each sum, with the feedback from above, into whole steps and the new state. */
SDC_INLINE void WIDE(round_sums)(const sdc_line *line, const uint32_t order) {
    const lane step = (lane)1 << line->step_bits;
    const lane *above[SDC_MAX_ORDER] = {line->above[0], line->above[1], line->above[2]};
    lane *sums = line->sums, *states = line->states;
    for (size_t x = 0, width = line->width; x < width; x += LANES) {
        vector wanted = *(vector *)(sums + x);
        for (uint32_t lag = 1; lag <= order; lag++)
            wanted -=
                (lane)sdc_difference_weight(order, lag) * *(const vector *)(above[lag - 1] + x);
        const vector rounded = (wanted + step / 2) & -step;
        *(vector *)(states + x) = wanted - rounded;
        *(vector *)(sums + x) = rounded;
    }
}

SDC_INLINE void WIDE(write_codes)(const sdc_line *line, size_t start, size_t end,
                                  const uint32_t order) {
    const ptrdiff_t period = line->period;
    const uint32_t step_bits = line->step_bits, zero = line->zero_code, mask = line->top_code;
    lane *sums = (lane *)line->sums + start;
    uint16_t *codes = line->samples + start;
    /* Nothing lies to the left of a segment, and the one before has no more use for its sums. */
    for (ptrdiff_t x = -(ptrdiff_t)order * period; x < 0; x++)
        sums[x] = 0;
    for (ptrdiff_t x = 0; x < (ptrdiff_t)(end - start); x++) {
        lane level = sums[x];
        for (uint32_t lag = 1; lag <= order; lag++)
            level += (lane)sdc_difference_weight(order, lag) * sums[x - (ptrdiff_t)lag * period];
        codes[x] = (uint16_t)(((level >> step_bits) + zero) & mask);
    }
}

SDC_INLINE void WIDE(write_cells)(const sdc_line *line) {
    const uint32_t step_bits = line->step_bits;
    const uint16_t top_code = (uint16_t)line->top_code;
    const lane *sums = line->sums;
    uint16_t *codes = line->samples;
    for (size_t x = 0, width = line->width; x < width; x++) {
        const uint16_t cell = (uint16_t)(sums[x] >> step_bits);
        codes[x] = cell < top_code ? cell : top_code;
    }
}

SDC_INLINE void WIDE(quantize_orders)(const sdc_line *line, const uint32_t vertical,
                                      const uint32_t horizontal) {
    if (vertical + horizontal == 0) {
        WIDE(write_cells)(line);
        return;
    }
    for (size_t start = 0; start < line->width; start += line->segment) {
        lane *sums = (lane *)line->sums + start;
        const size_t count = sdc_segment_end(line, start) - start;
        for (uint32_t pass = 0; pass < horizontal; pass++)
            line->period == 2 ? WIDE(accumulate)(sums, count, 2) : WIDE(accumulate)(sums, count, 1);
    }
    WIDE(round_sums)(line, vertical);
    for (size_t start = 0; start < line->width; start += line->segment)
        WIDE(write_codes)(line, start, sdc_segment_end(line, start), horizontal);
}

static void WIDE(quantize_sums)(const sdc_line *line) {
#define SDC_CASE(vertical, horizontal)                                                             \
    if (line->vertical_order == vertical && line->horizontal_order == horizontal)                  \
        WIDE(quantize_orders)(line, vertical, horizontal);
    SDC_EACH_ORDER_PAIR(SDC_CASE)
#undef SDC_CASE
}

#undef LANES
#undef vector
#undef lane
#undef LANE_BITS
