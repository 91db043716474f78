/* A plain semi-Lagrangian solver of the HMF model's Vlasov equation: Strang splitting, and cubic splines.
 *
 *   vlasov ANGLES MOMENTA STEPS
 *
 * It starts from f ∝ (1 + 0.1 cos θ) exp(−p²/0.8), and takes STEPS steps in every 4 units of time. It prints |m| at
 * t = 0, 4, ... 20, and then the seconds that it took. f vanishes at |p| = TOP, so both axes are taken as periodic.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#define TOP 3.6
#define TERMS 20 /* the pole to this power is 4e-12 */
static const double POLE = -0.2679491924311227; /* √3 − 2 */

/* Moves a periodic line of n values, `stride` apart, by `shift` cells. c holds its n spline coefficients. */
static void advect(double *f, int n, int stride, double shift, double *c) {
    double sum = 0, power = 1;
    for (int k = 0; k < TERMS; k++, power *= POLE) sum += power * f[(n - k % n) % n * stride];
    c[0] = sum;
    for (int i = 1; i < n; i++) c[i] = f[i * stride] + POLE * c[i - 1];

    sum = 0, power = 1;
    for (int k = 0; k < TERMS; k++, power *= POLE) sum += power * c[(n - 1 + k) % n];
    c[n - 1] = -POLE * sum;
    for (int i = n - 2; i >= 0; i--) c[i] = POLE * (c[i + 1] - c[i]);
    for (int i = 0; i < n + 3; i++) c[n + i] = c[i];

    double whole = floor(-shift), x = -shift - whole, y = 1 - x;
    double w0 = y * y * y, w1 = 4 - 3 * x * x * (1 + y), w2 = 4 - 3 * y * y * (1 + x), w3 = x * x * x;
    const double *from = c + (((int)whole - 1) % n + n) % n;
    for (int i = 0; i < n; i++) f[i * stride] = w0 * from[i] + w1 * from[i + 1] + w2 * from[i + 2] + w3 * from[i + 3];
}

static int angles, momenta;
static double *f, *scratch;

static double angle(int i) { return 2 * M_PI * i / angles; }
static double momentum(int j) { return TOP * (2.0 * j / momenta - 1); }

/* The state is even, so m_y = 0. */
static double magnetisation(void) {
    double mass = 0, m = 0;
    for (int i = 0; i < angles; i++) {
        double density = 0;
        for (int j = 0; j < momenta; j++) density += f[i * momenta + j];
        mass += density;
        m += density * cos(angle(i));
    }
    return m / mass;
}

static void drift(double dt) {
    for (int j = 0; j < momenta; j++) advect(f + j, angles, momenta, momentum(j) * dt / angle(1), scratch);
}

static void kick(double dt) {
    double cells = -magnetisation() * dt * momenta / (2 * TOP);
    for (int i = 0; i < angles; i++) advect(f + i * momenta, momenta, 1, cells * sin(angle(i)), scratch);
}

int main(int count, char **arguments) {
    if (count != 4) return 2;
    clock_t start = clock();
    angles = atoi(arguments[1]), momenta = atoi(arguments[2]);
    int steps = atoi(arguments[3]);
    double dt = 4.0 / steps;
    f = malloc(sizeof(double) * angles * momenta);
    scratch = malloc(sizeof(double) * (2 * (angles + momenta) + 3));
    for (int i = 0; i < angles; i++)
        for (int j = 0; j < momenta; j++)
            f[i * momenta + j] = (1 + 0.1 * cos(angle(i))) * exp(-momentum(j) * momentum(j) / 0.8);

    printf("%.9f ", magnetisation());
    for (int look = 1; look <= 5; look++) {
        drift(dt / 2);
        for (int step = 1; step <= steps; step++) {
            kick(dt);
            drift(step < steps ? dt : dt / 2);
        }
        printf("%.9f ", magnetisation());
    }
    printf("%g\n", (double)(clock() - start) / CLOCKS_PER_SEC);
}
