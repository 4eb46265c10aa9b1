#include "matrix.h"

#include <stdlib.h>

size_t sdc_column_of(const sdc_programme *programme, size_t y, size_t x) {
    const size_t width = programme->width, height = programme->height;
    /* A ring is folded flat, first and last samples side by side. */
    if (programme->circulant)
        return 2 * x < width ? 2 * x : 2 * (width - 1 - x) + 1;
    return width <= height ? y * width + x : x * height + y;
}

size_t sdc_band_of(const sdc_programme *programme) {
    const size_t reach = programme->horizontal_order + programme->tv_order;
    const size_t side = programme->width < programme->height ? programme->width : programme->height;
    if (programme->planar)
        return reach * side + programme->horizontal_order + 1;
    return (programme->circulant ? 2 : 1) * reach + 1;
}

static void add_entry(sdc_entry *entries, sdc_row *row, uint32_t column, int weight) {
    uint32_t index = 0;
    while (index < row->count && entries[index].column != column)
        index++;
    if (index == row->count)
        entries[row->count++] = (sdc_entry){.column = column};
    entries[index].weight += weight;
    if (column < row->lead)
        row->lead = column;
}

/* Adds weight times z(y, x) to a row. */
static void add_sample(const sdc_programme *programme, sdc_entry *entries, sdc_row *row, size_t y,
                       size_t x, int weight) {
    if (programme->circulant)
        x %= programme->width;
    if (y >= programme->height || x >= programme->width)
        return;
    for (uint32_t up = 0; up <= programme->vertical_order && up <= y; up++)
        for (uint32_t left = 0; left <= programme->horizontal_order && left <= x; left++)
            add_entry(entries, row, (uint32_t)sdc_column_of(programme, y - up, x - left),
                      weight * sdc_difference_weight(programme->vertical_order, up) *
                          sdc_difference_weight(programme->horizontal_order, left));
}

/* The rows of a circulant's transpose are its own, up to their order and sign. */
static void write_rows(const sdc_programme *programme, sdc_entry *entries, sdc_row *rows) {
    size_t used = 0;
    for (uint32_t y = 0; y < programme->height; y++) {
        for (uint32_t x = 0; x < programme->width; x++) {
            for (uint32_t down = 0; down <= programme->planar; down++, rows++) {
                *rows = (sdc_row){.first = used, .lead = UINT32_MAX, .y = y, .x = x, .down = down};
                for (uint32_t lag = 0; lag <= programme->tv_order; lag++)
                    add_sample(programme, entries + used, rows, y + down * lag, x + !down * lag,
                               sdc_difference_weight(programme->tv_order, lag));
                used += rows->count;
            }
        }
    }
}

static void sort_rows(const sdc_row *rows, size_t *places, sdc_matrix *matrix) {
    for (size_t index = 0; index < matrix->row_count; index++)
        places[rows[index].lead + 1]++;
    for (size_t column = 0; column < matrix->column_count; column++)
        places[column + 1] += places[column];
    for (size_t index = 0; index < matrix->row_count; index++)
        matrix->rows[places[rows[index].lead]++] = rows[index];
}

sdc_status sdc_matrix_new(const sdc_programme *programme, sdc_matrix *matrix) {
    const size_t size = sdc_programme_size(programme), rows = (programme->planar ? 2 : 1) * size;
    const size_t most_entries =
        (programme->vertical_order + 1) * (programme->horizontal_order + programme->tv_order + 1);
    *matrix = (sdc_matrix){.row_count = rows,
                           .column_count = size,
                           .band = sdc_band_of(programme),
                           .rows = calloc(rows, sizeof *matrix->rows),
                           .entries = calloc(rows, most_entries * sizeof *matrix->entries)};
    sdc_row *unsorted = calloc(rows, sizeof *unsorted);
    size_t *places = calloc(size + 1, sizeof *places);
    const bool allocated = matrix->rows && matrix->entries && unsorted && places;
    if (allocated) {
        write_rows(programme, matrix->entries, unsorted);
        sort_rows(unsorted, places, matrix);
    }
    free(unsorted);
    free(places);
    return allocated ? SDC_OK : SDC_OUT_OF_MEMORY;
}

void sdc_matrix_free(sdc_matrix *matrix) {
    free(matrix->rows);
    free(matrix->entries);
}

double sdc_row_constant(const sdc_programme *programme, const sdc_row *row) {
    double constant = 0;
    for (uint32_t lag = 0; lag <= programme->tv_order; lag++) {
        const uint32_t y = row->y + row->down * lag, ahead = row->x + !row->down * lag;
        const uint32_t x = programme->circulant ? ahead % programme->width : ahead;
        const bool inside = y < programme->height && x < programme->width;
        constant += sdc_difference_weight(programme->tv_order, lag) *
                    (inside ? programme->samples[y * programme->stride + x] : programme->black);
    }
    return constant;
}

void sdc_add_states(const sdc_programme *programme, const double *u, size_t stride) {
    for (size_t y = 0; y < programme->height; y++) {
        for (size_t x = 0; x < programme->width; x++) {
            double error = 0;
            for (uint32_t up = 0; up <= programme->vertical_order && up <= y; up++)
                for (uint32_t left = 0; left <= programme->horizontal_order && left <= x; left++)
                    error += sdc_difference_weight(programme->vertical_order, up) *
                             sdc_difference_weight(programme->horizontal_order, left) *
                             u[stride * sdc_column_of(programme, y - up, x - left)];
            programme->samples[y * programme->stride + x] += error;
        }
    }
}
