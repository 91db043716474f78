/* Moves the bytes that the kernel moves, with next to no arithmetic: the limit that memory sets.
 * Three passes a step over four arrays, each read and written, in alternating directions.
 * usage: stream N STEPS; prints nanoseconds per particle-step. Build with -DREAL=double or -DREAL=float. */
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

typedef REAL vector __attribute__((vector_size(32)));

static double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec * 1e9 + t.tv_nsec;
}

int main(int argc, char **argv) {
    if (argc != 3) return 2;
    long n = atol(argv[1]), steps = atol(argv[2]), count = n * sizeof(REAL) / sizeof(vector);
    vector *row[4];
    for (int r = 0; r < 4; r++) {
        row[r] = aligned_alloc(64, (count + 2) / 2 * 64);
        for (long i = 0; i < count; i++) row[r][i] = (vector){0} + (REAL)r;
    }
    double start = now();
    for (long pass = 0; pass < 3 * steps; pass++) {
        long i = pass % 2 ? count - 1 : 0, stride = pass % 2 ? -1 : 1;
        for (long left = count; left; left--, i += stride)
            for (int r = 0; r < 4; r++) row[r][i] += 1;
        __asm__ volatile("" ::: "memory");
    }
    printf("%g %g\n", (now() - start) / (n * steps), (double)row[3][0][0]);
    return 0;
}
