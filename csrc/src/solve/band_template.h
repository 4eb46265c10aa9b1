/* Linear algebra with a banded K, for as many programmes at once as `lanes` holds. */
#include <string.h>

#include "matrix.h"

/* d = K u */
static void multiply(const sdc_matrix *matrix, const lanes *u, lanes *d) {
    for (size_t index = 0; index < matrix->row_count; index++) {
        const sdc_entry *entries = matrix->entries + matrix->rows[index].first;
        lanes sum = splat(0);
        for (uint32_t k = 0; k < matrix->rows[index].count; k++)
            sum += entries[k].weight * u[entries[k].column];
        d[index] = sum;
    }
}

/* g = K^T p */
static void multiply_transposed(const sdc_matrix *matrix, const lanes *p, lanes *g) {
    memset(g, 0, matrix->column_count * sizeof *g);
    for (size_t index = 0; index < matrix->row_count; index++) {
        const sdc_entry *entries = matrix->entries + matrix->rows[index].first;
        for (uint32_t k = 0; k < matrix->rows[index].count; k++)
            g[entries[k].column] += entries[k].weight * p[index];
    }
}

/* Rotates a weighted row into the factor, by Gentleman's rotations without square roots. Forming
 * the product for Cholesky's method would square a condition number that is already near 1e10. */
static void rotate_in(lanes *restrict factor, size_t band, size_t span, lanes *restrict row,
                      lanes weight) {
    for (size_t pivot = 0; pivot < span; pivot++, factor += band) {
        const lanes head = row[pivot];
        const lanes diagonal = factor[0] + weight * head * head, inverse = 1 / diagonal;
        const lanes cosine = factor[0] * inverse, sine = weight * head * inverse;
        factor[0] = diagonal;
        weight *= cosine;
        for (size_t k = 1; k < span - pivot; k++) {
            const lanes before = row[pivot + k];
            row[pivot + k] = before - head * factor[k];
            factor[k] = cosine * factor[k] + sine * before;
        }
    }
}

static size_t span_from(const sdc_matrix *matrix, size_t column) {
    const size_t left = matrix->column_count - column;
    return left < matrix->band ? left : matrix->band;
}

/* Writes K^T diag(row_weights) K + diag(column_weights) as R^T diag R. Each column has `band`
 * numbers: its diagonal, then its row of R without the 1. `band` more follow, as scratch. */
static void factorise(const sdc_matrix *matrix, const lanes *row_weights,
                      const lanes *column_weights, lanes *factor) {
    const size_t band = matrix->band;
    lanes *dense = factor + matrix->column_count * band;
    memset(factor, 0, matrix->column_count * band * sizeof *factor);
    for (size_t column = 0; column < matrix->column_count; column++)
        factor[column * band] = column_weights[column];
    for (size_t index = 0; index < matrix->row_count; index++) {
        const sdc_row row = matrix->rows[index];
        memset(dense, 0, band * sizeof *dense);
        for (size_t k = row.first; k < row.first + row.count; k++)
            dense[matrix->entries[k].column - row.lead] = splat(matrix->entries[k].weight);
        rotate_in(factor + row.lead * band, band, span_from(matrix, row.lead), dense,
                  row_weights[index]);
    }
}

/* Overwrites x with the factored matrix's inverse times x. */
static void divide(const sdc_matrix *matrix, const lanes *restrict factor, lanes *restrict x) {
    for (size_t column = 0; column < matrix->column_count; column++) {
        const lanes *row = factor + column * matrix->band, value = x[column];
        for (size_t k = 1; k < span_from(matrix, column); k++)
            x[column + k] -= row[k] * value;
        x[column] = value / row[0];
    }
    for (size_t column = matrix->column_count; column--;) {
        const lanes *row = factor + column * matrix->band;
        lanes value = x[column];
        for (size_t k = span_from(matrix, column); --k;)
            value -= row[k] * x[column + k];
        x[column] = value;
    }
}
