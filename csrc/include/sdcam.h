/* sdcam: Sigma-Delta quantization of images, after Lyu & Wang (arXiv 2005.08487).
 *
 * The caller owns every buffer but an encoder's reference, and no function keeps a pointer that it
 * was given. Different threads may call any function at once, but an sdc_encoder serves one thread
 * at a time. */
#ifndef SDCAM_H
#define SDCAM_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* ---- Status ---------------------------------------------------------------------------- */

/* Below 100: bad data or a failure at run time. From 100: a mistake of the caller's. */
typedef enum sdc_status {
    SDC_OK = 0,
    SDC_OUT_OF_MEMORY = 1,
    SDC_NOT_FINITE = 2,
    SDC_BAD_FRAME = 3,
    SDC_CANCELLED = 4,
    SDC_STEP_TOO_FINE = 5,
    SDC_NEWER_FRAME = 6,
    SDC_BAD_ARGUMENT = 100,
    SDC_BAD_SIZE = 101,
    SDC_BAD_CODEC = 102,
    SDC_TOO_FEW_BITS = 103,
    SDC_BAD_WINDOW = 104,
    SDC_BAD_LAYOUT = 105,
    SDC_BUFFER_TOO_SMALL = 106,
    SDC_BAD_LEVELS = 107
} sdc_status;

/* A static sentence that names the fault. */
const char *sdc_status_text(sdc_status status);

/* ---- Vector code ----------------------------------------------------------------------- */

/* "avx2", "neon" or "plain": the kernels that new encoders and decodes use. Beside AVX2, spacetime
 * uses AVX-512 where there is any, unless SDCAM_SIMD=avx2 is in the environment. */
const char *sdc_simd_name(void);

/* 0 forces the plain C kernels, as does SDCAM_SIMD=off in the environment; 1 allows the rest. */
void sdc_simd_allow(int allowed);

/* ---- Frames ---------------------------------------------------------------------------- */

#define SDC_MAX_SIDE 1048576
#define SDC_MAX_SAMPLES 536870912
#define SDC_MAX_PLANES 4

/* Each plane is quantized as an image of its own. A mosaic's plane is 2 * (y % 2) + x % 2. */
typedef enum sdc_colour { SDC_GREY = 0, SDC_RGB = 1, SDC_MOSAIC = 2 } sdc_colour;

typedef enum sdc_scheme {
    SDC_SCHEME_2D = 0,
    SDC_SCHEME_COLUMN = 1,
    SDC_SCHEME_ROW = 2,
    SDC_SCHEME_TEMPORAL = 3,
    SDC_SCHEME_MSQ = 4,      /* plain rounding to the centres of equal cells */
    SDC_SCHEME_SPACETIME = 5 /* its number in recordings; it has functions of its own, below */
} sdc_scheme;

typedef enum sdc_curve { SDC_CURVE_LINEAR = 0, SDC_CURVE_SQRT = 1 } sdc_curve;

typedef struct sdc_format {
    uint32_t width, height; /* in pixels */
    sdc_colour colour;
    sdc_scheme scheme;
    sdc_curve curve;
    uint32_t bits;  /* 1 to 8, and at least the sum of the orders over both axes */
    uint32_t order; /* 2D: 1 or 2; column and row: 1 to 3; otherwise 1 */
    uint32_t patch_width, patch_height; /* in a plane's pixels; both 0 for no patches */
    uint32_t fine_tail;                 /* 1 keeps each line's last states; column and row only */
} sdc_format;

/* The input range that a plane's alphabet covers. */
typedef struct sdc_window {
    double lo, hi;
} sdc_window;

/* A quantized image. docs/format.md defines the three buffers byte by byte. */
typedef struct sdc_frame {
    sdc_format format;
    sdc_window windows[SDC_MAX_PLANES];
    double steps[SDC_MAX_PLANES]; /* the true step of each plane, in input units */
    uint32_t outlier_count;       /* samples outside the window whose excess was kept */
    uint32_t clipped_count;       /* samples outside the window that did not fit the budget */
    uint64_t run_position;        /* temporal: the frames before this one in its run */
    uint8_t *codes;
    size_t codes_size;
    uint8_t *outliers;
    size_t outliers_size;
    double *tail;
    size_t tail_count;
} sdc_frame;

/* Fills a format with the defaults: grey, first-order 2D, linear, 3 bits. */
void sdc_format_default(sdc_format *format, uint32_t width, uint32_t height);

sdc_status sdc_format_check(const sdc_format *format);

/* What a frame of this format holds; each is 0 for a format that fails sdc_format_check. */
size_t sdc_sample_count(const sdc_format *format);
size_t sdc_codes_size(const sdc_format *format);
size_t sdc_tail_count(const sdc_format *format);

/* The bytes to offer for outliers: one for 28 samples, and at least 1024. */
size_t sdc_outlier_budget(const sdc_format *format);

/* Checks a frame that came from outside. Every function that reads a frame does this first. */
sdc_status sdc_frame_check(const sdc_frame *frame);

/* Images are written row by row without padding, RGB interleaved: sdc_sample_count() items. */

/* The code of every sample. */
sdc_status sdc_frame_codes(const sdc_frame *frame, uint8_t *image, size_t count);

/* The alphabet value of every sample in input units, outliers and fine tail included. */
sdc_status sdc_frame_values(const sdc_frame *frame, double *image, size_t count);

/* Each outlier's offset in the image and its excess over the window: outlier_count items. */
sdc_status sdc_frame_outliers(const sdc_frame *frame, uint32_t *offsets, double *excess,
                              size_t count);

/* ---- Encoding -------------------------------------------------------------------------- */

/* Multi-byte samples are little-endian and need no alignment. */
typedef enum sdc_layout {
    SDC_LAYOUT_U8 = 0,
    SDC_LAYOUT_U16 = 1,
    SDC_LAYOUT_S16 = 2,
    SDC_LAYOUT_CSI2P_10 = 3, /* four pixels in five bytes; not RGB */
    SDC_LAYOUT_CSI2P_12 = 4, /* two pixels in three bytes; not RGB */
    SDC_LAYOUT_F32 = 5,
    SDC_LAYOUT_F64 = 6
} sdc_layout;

typedef struct sdc_image {
    const uint8_t *data;
    size_t size;   /* bytes that may be read at data */
    size_t stride; /* bytes from one row to the next */
    sdc_layout layout;
    uint32_t shift; /* U16 only: unused low bits, 4 for a 12-bit sensor on a Pi 5 */
} sdc_image;

typedef struct sdc_encoder sdc_encoder;

/* Release the encoder with sdc_encoder_free, which accepts NULL. */
sdc_status sdc_encoder_new(const sdc_format *format, sdc_encoder **encoder);
void sdc_encoder_free(sdc_encoder *encoder);

/* Quantizes one image, with one window for each plane. Integer samples are fastest when every
 * window has whole-number ends within the 16-bit range.
 *
 * Point the frame's codes, outliers and tail at buffers and set their sizes; every other field is
 * filled in, and the sizes are cut to what was used. Outliers that do not fit are clipped and
 * counted. A temporal run goes on until the windows or the kind of sample change, or a call fails.
 */
sdc_status sdc_encode(sdc_encoder *encoder, const sdc_image *image, const sdc_window *windows,
                      sdc_frame *frame);

/* Reads the samples of one plane at `count` places spread evenly over it, to fit a window to. A
 * count of at least the plane's size reads them all. *count becomes the number written. */
sdc_status sdc_sample_plane(const sdc_format *format, const sdc_image *image, uint32_t plane,
                            double *samples, size_t *count);

/* ---- A step that follows the noise ----------------------------------------------------- */

/* These quantize on a lattice without ends, so nothing is clipped, and entropy-code the places.
 * They ignore the format's bits. It may have no patches and no fine tail, and the sqrt curve needs
 * the first order and a scheme other than 2D. */

/* One plane's noise, in input units. All is 0, but the grid, for a plane that has none. */
typedef struct sdc_noise {
    double sigma; /* in the plane's quieter parts */
    double grid;  /* whole samples are multiples of this power of two, as shifted data are */
    /* The variance at a level x above dark_level is dark_sigma^2 + slope * (x - dark_level). */
    double dark_level, dark_sigma, slope;
} sdc_noise;

/* Estimates it from some small blocks, at the same places in every frame. */
sdc_status sdc_measure_noise(const sdc_format *format, const sdc_image *image, uint32_t plane,
                             sdc_noise *noise);

#define SDC_PROFILE_POINTS 12

/* A size, such as the noise or a step, as a function of brightness. Its square is linear between
 * the points, whose levels do not fall, and it is constant beyond them. */
typedef struct sdc_profile {
    uint32_t count; /* from 1 */
    double levels[SDC_PROFILE_POINTS], sizes[SDC_PROFILE_POINTS];
} sdc_profile;

/* Measures a stream of images. It compares each with the one before, so still texture, such as
 * speckle or hot pixels, passes for noise only in the first. One thread at a time may use it. */
typedef struct sdc_noise_meter sdc_noise_meter;

/* Release the meter with sdc_noise_meter_free, which accepts NULL. */
sdc_status sdc_noise_meter_new(const sdc_format *format, sdc_noise_meter **meter);
void sdc_noise_meter_free(sdc_noise_meter *meter);

/* Fills in one of each for every plane. A profile's sizes are 0 where the plane has no noise. */
sdc_status sdc_noise_meter_add(sdc_noise_meter *meter, const sdc_image *image, sdc_noise *noises,
                               sdc_profile *profiles);

/* Place k of the lattice stands for step * k + growth * max(k - knee, 0)^2. */
typedef struct sdc_levels {
    double step;   /* above 0 */
    double growth; /* 0 under the linear curve, and never negative */
    int32_t knee;  /* within 2^30 of 0, as every place is */
} sdc_levels;

/* docs/format.md defines the payload bit by bit. */
typedef struct sdc_lattice_frame {
    sdc_format format;
    sdc_levels levels[SDC_MAX_PLANES];
    uint64_t run_position; /* temporal: the frames before this one in its run */
    /* Temporal: each plane's widest step in the frame before, or 0 if there is none. The error
     * that this frame took over is at most half of it. */
    double prior_steps[SDC_MAX_PLANES];
    const uint8_t *payload;
    size_t size;
} sdc_lattice_frame;

typedef struct sdc_lattice_encoder sdc_lattice_encoder;

/* Release the encoder with sdc_lattice_encoder_free, which accepts NULL. */
sdc_status sdc_lattice_encoder_new(const sdc_format *format, sdc_lattice_encoder **encoder);
void sdc_lattice_encoder_free(sdc_lattice_encoder *encoder);

/* Encodes one image, with levels for each plane, and fills in all of the frame but its payload.
 * Whole steps up to 640 on integer samples, at the first order, are several times the fastest.
 *
 * A temporal run goes on through any change of levels. It ends if a call fails, or if a frame is
 * not taken. But a frame with `trial` set may be left, to try other levels on the same image: that
 * is how to hold a rate. It costs a second copy of the run's states. */
sdc_status sdc_lattice_encode(sdc_lattice_encoder *encoder, const sdc_image *image,
                              const sdc_levels *levels, int trial, sdc_lattice_frame *frame);

/* Copies out the payload of the frame just encoded, once. `size` is at least that frame's. */
sdc_status sdc_lattice_take(sdc_lattice_encoder *encoder, uint8_t *payload, size_t size);

/* A payload's size that wide enough steps reach for any image; 0 for an unusable format. */
size_t sdc_lattice_least_size(const sdc_format *format);

/* Checks all that can be checked without decoding. Every function that reads a frame does this
 * first. SDC_NEWER_FRAME means that a later release coded it. */
sdc_status sdc_lattice_check(const sdc_lattice_frame *frame);

/* Every sample's place on the lattice, and what that stands for in input units. */
sdc_status sdc_lattice_codes(const sdc_lattice_frame *frame, int32_t *image, size_t count);
sdc_status sdc_lattice_values(const sdc_lattice_frame *frame, double *image, size_t count);

/* ---- Spacetime ------------------------------------------------------------------------- */

/* Feeds the error back along space and time at once, with a step that follows each sample's
 * brightness. These use only the format's width, height and colour. A thread count of 0 means every
 * core, and no result depends on it. examples/spacetime_stream.c shows them at work. */

/* Bands of this many rows are encoded and read on their own. */
#define SDC_BAND_ROWS 64

/* docs/format.md defines the payload and the reference bit by bit. */
typedef struct sdc_spacetime_frame {
    sdc_format format;
    uint64_t run_position; /* the frames before this one in its run */
    const uint8_t *payload;
    size_t size;
    /* A stored mean of earlier frames, without which this one cannot be read; or NULL and 0. */
    const uint8_t *reference;
    size_t reference_size;
    uint64_t reference_number; /* one encoder's frames share a reference if they share this */
} sdc_spacetime_frame;

typedef struct sdc_spacetime_encoder sdc_spacetime_encoder;

/* It keeps about 7 bytes a sample. Release it with sdc_spacetime_encoder_free, which accepts NULL.
 */
sdc_status sdc_spacetime_encoder_new(const sdc_format *format, uint32_t threads,
                                     sdc_spacetime_encoder **encoder);
void sdc_spacetime_encoder_free(sdc_spacetime_encoder *encoder);

/* Encodes one image, with a profile of steps above 0 for each plane; 1.7 times the noise serves
 * well. Whole samples get whole steps. `noises` may be NULL; it saves bits under finer steps. Fills
 * in all of the frame but its payload. The reference belongs to the encoder, and lasts until the
 * next call.
 *
 * A run ends if a call fails, if a frame is not taken, or if the steps change manyfold. But a frame
 * with `trial` set may be left, to try other steps on the same image. That costs 2 bytes a sample.
 */
sdc_status sdc_spacetime_encode(sdc_spacetime_encoder *encoder, const sdc_image *image,
                                const sdc_profile *steps, const sdc_profile *noises, int trial,
                                sdc_spacetime_frame *frame);

/* Copies out the payload of the frame just encoded, once. `size` is at least that frame's. */
sdc_status sdc_spacetime_take(sdc_spacetime_encoder *encoder, uint8_t *payload, size_t size);

/* Makes the next frame start a new run, with no debts. The reference stays. */
void sdc_spacetime_restart(sdc_spacetime_encoder *encoder);

/* In input units. docs/format.md gives the bounds that follow from these. */
typedef struct sdc_spacetime_facts {
    double unit; /* every value and step is a multiple of it */
    double finest_steps[SDC_MAX_PLANES], widest_steps[SDC_MAX_PLANES];
    double debts_before[SDC_MAX_PLANES],
        debts_after[SDC_MAX_PLANES]; /* the greatest of any sample */
} sdc_spacetime_facts;

/* Checks all that can be checked without decoding. SDC_NEWER_FRAME means a later release's frame.
 */
sdc_status sdc_spacetime_inspect(const sdc_spacetime_frame *frame, sdc_spacetime_facts *facts);

/* Decodes the frame's reference, once for all the frames that share it, into a picture of
 * sdc_spacetime_picture_size() items in an order of its own. */
size_t sdc_spacetime_picture_size(const sdc_format *format);
sdc_status sdc_spacetime_unpack(const sdc_spacetime_frame *frame, uint32_t threads,
                                uint16_t *picture, size_t count);

typedef enum sdc_spacetime_output {
    SDC_VALUES_F64 = 0,
    SDC_VALUES_F32 = 1,
    SDC_STEPS_F64 = 2 /* each sample's own step */
} sdc_spacetime_output;

typedef struct sdc_spacetime_request {
    sdc_spacetime_output output;
    uint32_t top, bottom; /* the first row, and the one after the last */
    uint32_t threads;
} sdc_spacetime_request;

/* Writes those rows as doubles or floats, in input units. `picture` is the frame's unpacked
 * reference, or NULL if it has none. */
sdc_status sdc_spacetime_read(const sdc_spacetime_frame *frame, const uint16_t *picture,
                              const sdc_spacetime_request *request, void *image, size_t count);

/* ---- Fast decoding --------------------------------------------------------------------- */

/* Estimates the image in input units, within each plane's window but for the outliers, which come
 * back exactly. 0 threads means every core. The result is the same for any thread count and any
 * kernels, and each thread needs under a megabyte. */
sdc_status sdc_decode_fast(const sdc_frame *frame, uint32_t threads, float *image, size_t count);

/* The same for a lattice frame, which needs four more bytes for each sample. The input is known to
 * have been multiples of `grid`: 1 for whole numbers, or 0 for any. A plane whose step divides the
 * grid was stored without loss, and comes back exactly. */
sdc_status sdc_lattice_decode_fast(const sdc_lattice_frame *frame, double grid, uint32_t threads,
                                   float *image, size_t count);

/* ---- The paper's programmes ------------------------------------------------------------ */

/* Zero it before a solve. Another thread may then read `done` and set `cancel`, atomically. */
typedef struct sdc_progress {
    uint32_t done;   /* an estimate that rises to sdc_sample_count() */
    uint32_t cancel; /* once it is 1, the solve soon returns SDC_CANCELLED */
} sdc_progress;

typedef struct sdc_solve_settings {
    uint32_t tv_order;       /* the paper's beta: 1 or 2 */
    double tolerance;        /* the gap to reach: above 0 */
    uint32_t max_iterations; /* of each patch or line; 0 leaves it to the solver */
    uint32_t threads;        /* 0 for all cores; the result is the same for any number */
    sdc_progress *progress;  /* or NULL */
} sdc_solve_settings;

/* The objective is at most (1 + gap) times the optimum. An optimum below a millionth of a step a
 * sample counts as that much. A gap above the tolerance means that the solver stopped short. */
typedef struct sdc_certificate {
    double objective; /* in input units, before outliers are added back */
    double gap;
} sdc_certificate;

/* First-order differences, a tolerance of 1e-3, all cores. */
void sdc_solve_default(sdc_solve_settings *settings);

/* Writes the feasible image of least total variation, unclipped, in input units.
 * docs/paper.md gives the programme of each scheme. */
sdc_status sdc_solve(const sdc_frame *frame, const sdc_solve_settings *settings, double *image,
                     size_t count, sdc_certificate *certificate);
sdc_status sdc_lattice_solve(const sdc_lattice_frame *frame, const sdc_solve_settings *settings,
                             double *image, size_t count, sdc_certificate *certificate);

/* ---- Checksum -------------------------------------------------------------------------- */

/* The CRC-32C of some bytes. Start with a crc of 0; pass a result back in to go on from it. */
uint32_t sdc_crc32c(uint32_t crc, const uint8_t *data, size_t size);

#ifdef __cplusplus
}
#endif

#endif
