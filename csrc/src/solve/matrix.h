/* A programme's K, written out, with its states numbered so that K is banded. */
#ifndef SDC_MATRIX_H
#define SDC_MATRIX_H

#include "programme.h"

typedef struct sdc_entry {
    uint32_t column;
    double weight;
} sdc_entry;

typedef struct sdc_row {
    size_t first; /* of its entries */
    uint32_t count, lead;
    uint32_t y, x; /* where its difference starts */
    bool down;     /* or else across */
} sdc_row;

typedef struct sdc_matrix {
    size_t row_count, column_count;
    size_t band;   /* a row's columns are all from its lead to lead + band - 1 */
    sdc_row *rows; /* in order of lead */
    sdc_entry *entries;
} sdc_matrix;

/* The column of sample (y, x)'s state. */
size_t sdc_column_of(const sdc_programme *programme, size_t y, size_t x);

/* At least the band that the programme's matrix will have. */
size_t sdc_band_of(const sdc_programme *programme);

/* Call sdc_matrix_free whatever it returns. */
sdc_status sdc_matrix_new(const sdc_programme *programme, sdc_matrix *matrix);
void sdc_matrix_free(sdc_matrix *matrix);

/* A row's part of c. Programmes of one shape share K, and differ only in this. */
double sdc_row_constant(const sdc_programme *programme, const sdc_row *row);

/* Adds D^vertical u (D^horizontal)^T to the programme's samples; u is in column order. */
void sdc_add_states(const sdc_programme *programme, const double *u, size_t stride);

#endif
