/* The core's peak rate of float64 multiply-adds, in 1e9 a second: twelve independent chains in registers.
 *
 *   gcc -O3 -march=native -mprefer-vector-width=512 -ffp-contract=fast peak.c
 */
#include <stdio.h>
#include <time.h>

#ifdef __AVX512F__
#define LANES 8
#elif defined __AVX__
#define LANES 4
#else
#define LANES 2
#endif
#define CHAINS 12
typedef double vector __attribute__((vector_size(8 * LANES)));

int main(int argc, char **argv) {
    const long turns = 20000000;
    vector x[CHAINS], zero = {0}, factor = zero + 0.5 * argc;
    for (int i = 0; i < CHAINS; i++) x[i] = zero + (double)i;
    clock_t start = clock();
    for (long turn = 0; turn < turns; turn++)
#pragma GCC unroll 12
        for (int i = 0; i < CHAINS; i++) x[i] = x[i] * factor + factor;
    double seconds = (double)(clock() - start) / CLOCKS_PER_SEC, checksum = 0;
    for (int i = 0; i < CHAINS; i++)
        for (int lane = 0; lane < LANES; lane++) checksum += x[i][lane];
    printf("%.3f %g\n", 1e-9 * turns * CHAINS * LANES / seconds, checksum);
}
